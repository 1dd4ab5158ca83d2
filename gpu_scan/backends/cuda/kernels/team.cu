// A team is the TEAM threads that share one climb: a warp or, for long axes, a whole block.
//
// Every branch and loop bound around these calls is uniform across the team. Only `team_sync`
// orders memory; a reduction or a ballot does not.

constexpr int WARP = 32;
constexpr int WARPS = TEAM / WARP;
constexpr u32 ALL_LANES = 0xffffffffu;

INLINE int lane_index() { return threadIdx.x % WARP; }
INLINE int place_in_team() { return threadIdx.x % TEAM; }
INLINE int warp_in_team() { return place_in_team() / WARP; }

INLINE void team_sync() {
  if constexpr (WARPS == 1) __syncwarp(); else __syncthreads();
}

struct Sum { template <class T> INLINE T operator()(T a, T b) const { return a + b; } };
struct Max { template <class T> INLINE T operator()(T a, T b) const { return a > b ? a : b; } };

template <class T, class Combine>
INLINE T across_lanes(T value, Combine combine) {
  for (int distance = WARP / 2; distance > 0; distance /= 2)
    value = combine(value, (T)__shfl_xor_sync(ALL_LANES, value, distance));
  return value;
}

#if __CUDA_ARCH__ >= 800
INLINE int across_lanes(int value, Sum) { return __reduce_add_sync(ALL_LANES, value); }
INLINE int across_lanes(int value, Max) { return __reduce_max_sync(ALL_LANES, value); }
// In two parts. A lane's total is under 2^46, so neither overflows.
INLINE i64 across_lanes(i64 value, Sum) {
  const i64 upper = across_lanes((int)(value >> 24), Sum());
  return upper * (1 << 24) + across_lanes((int)value & 0xffffff, Sum());
}
#endif

// Each warp offers a value, and every thread may read them all until the next call.
INLINE const i64* of_each_warp(i64 value) {
  __shared__ i64 offered[WARPS];
  __syncthreads();  // nobody still reads the last offers
  if (lane_index() == 0) offered[warp_in_team()] = value;
  __syncthreads();  // all have offered
  return offered;
}

template <class T, class Combine>
INLINE T across_team(T value, Combine combine) {
  value = across_lanes(value, combine);
  if constexpr (WARPS > 1) {
    const i64* offered = of_each_warp(value);
    value = (T)offered[0];
#pragma unroll 1
    for (int warp = 1; warp < WARPS; ++warp) value = combine(value, (T)offered[warp]);
  }
  return value;
}

INLINE int sum_over_earlier_warps(int value) {
  const i64* offered = of_each_warp(across_lanes(value, Sum()));
  int sum = 0;
#pragma unroll 1
  for (int warp = 0; warp < warp_in_team(); ++warp) sum += (int)offered[warp];
  return sum;
}

INLINE void copy_mask(u32* target, const u32* source, int words) {
  team_sync();  // nobody still reads the target, and the source is written
#pragma unroll 1
  for (int word = place_in_team(); word < words; word += TEAM) target[word] = source[word];
  team_sync();  // the copy is whole
}
