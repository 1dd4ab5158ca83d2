// The permutation and the climb. No includes: NVRTC has no standard headers.
//
// The host defines the constants that every backend shares: PHILOX_*, PURPOSE_* and
// START_KEY_SHIFT. Every kernel loops over its work, so any grid size is right.

typedef unsigned int u32;
typedef long long i64;
typedef unsigned long long u64;

constexpr int WARP = 32;
constexpr u32 ALL_LANES = 0xffffffffu;
constexpr int PADDING = -2147483647 - 1;  // the sum past an axis's end; no threshold is this low
constexpr i64 NO_SUM = -9223372036854775807LL - 1;
constexpr int WORDS_PER_PASS = 4;  // independent loads that a lane keeps in flight

// ---- One thread: random draws ----

struct Words { u32 w0, w1, w2, w3; };

__device__ inline Words philox(u32 c0, u32 c1, u32 c2, u32 c3, u32 k0, u32 k1) {
  for (int round = 0; round < PHILOX_ROUNDS; ++round) {
    const u64 p0 = (u64)c0 * PHILOX_M0, p1 = (u64)c2 * PHILOX_M1;
    c0 = (u32)(p1 >> 32) ^ c1 ^ k0;
    c2 = (u32)(p0 >> 32) ^ c3 ^ k1;
    c1 = (u32)p1;
    c3 = (u32)p0;
    k0 += PHILOX_STEP0;
    k1 += PHILOX_STEP1;
  }
  return {c0, c1, c2, c3};
}

__device__ inline u64 cell_draw(int cell, i64 number, u32 k0, u32 k1) {
  const Words r = philox(cell >> 1, 0, (u32)number, PURPOSE_CELLS, k0, k1);
  return cell & 1 ? (u64)r.w2 << 32 | r.w3 : (u64)r.w0 << 32 | r.w1;
}

// Uniform on the slots from the start of this one's group to itself.
__device__ inline int partner_of(int slot, int start, i64 number, u32 k0, u32 k1) {
  const u64 draw = cell_draw(slot, number, k0, k1), choices = slot - start + 1;
  return start + (int)(((draw >> 32) * choices + ((draw & 0xffffffffu) * choices >> 32)) >> 32);
}

__device__ inline i64 thread_index() { return (i64)blockIdx.x * blockDim.x + threadIdx.x; }
__device__ inline i64 thread_count() { return (i64)gridDim.x * blockDim.x; }

// ---- Null matrices ----

// First half of a parallel Fisher-Yates shuffle: list, for each slot, the slots that drew it.
// `head` arrives filled with -1. The order within a list depends on scheduling; `deal` takes
// only maxima over it.
extern "C" __global__ void link_partners(int* head, int* next, const int* group_start, int slots,
                                         const i64* numbers, int count, u32 k0, u32 k1) {
  for (i64 i = thread_index(); i < (i64)count * slots; i += thread_count()) {
    const int slot = (int)(i % slots);
    const int partner = partner_of(slot, group_start[slot], numbers[i / slots], k0, k1);
    next[i] = atomicExch(&head[i - slot + partner], slot);
  }
}

// Second half: find the value that the sequential shuffle leaves in each slot. The reasoning is
// that of `shuffled_slots` in nulls/shuffle.py.
extern "C" __global__ void deal(short* stack, const short* cells, int cell_count,
                                const int* cell_of_slot, const int* head, const int* next,
                                const int* group_start, int slots, const i64* numbers, int count,
                                u32 k0, u32 k1) {
  for (i64 i = thread_index(); i < (i64)count * slots; i += thread_count()) {
    const i64 b = i / slots, base = b * slots;
    const int slot = (int)(i - base);
    int source = -1, holder = slot, before = slots;
    while (true) {
      for (int drawer = head[base + holder]; drawer >= 0; drawer = next[base + drawer])
        if (drawer < before && drawer > source) source = drawer;
      if (source >= 0) break;
      before = holder;
      holder = partner_of(holder, group_start[slot], numbers[b], k0, k1);
    }
    stack[b * cell_count + cell_of_slot[slot]] = cells[cell_of_slot[source]];
  }
}

extern "C" __global__ void sample(short* stack, int cell_count, const short* levels,
                                  const u64* cutoffs, int level_count, const i64* numbers,
                                  int count, u32 k0, u32 k1) {
  for (i64 i = thread_index(); i < (i64)count * cell_count; i += thread_count()) {
    const u64 draw = cell_draw((int)(i % cell_count), numbers[i / cell_count], k0, k1);
    int level = 0;
    for (int span = level_count; span > 1; span -= span / 2)
      if (cutoffs[level + span / 2 - 1] <= draw) level += span / 2;
    stack[i] = levels[level];
  }
}

// ---- One block: the batch layout ----

// Pads each matrix and its transpose, a 32 x 32 tile at a time. Going through shared memory
// keeps the read and both writes coalesced.
extern "C" __global__ void lay_out(const short* stack, short* by_column, short* by_row, int count,
                                   int rows, int columns) {
  __shared__ int tile[WARP][WARP + 1];  // the spare column avoids bank conflicts
  const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP, warps = blockDim.x / WARP;
  const int down = (rows + WARP - 1) / WARP, across = (columns + WARP - 1) / WARP;
  for (i64 t = blockIdx.x; t < (i64)count * down * across; t += gridDim.x) {
    const i64 b = t / across / down;
    const int top = (int)(t / across % down) * WARP, left = (int)(t % across) * WARP;
    for (int r = warp; r < WARP; r += warps) {
      const int i = top + r, j = left + lane;
      const short value = i < rows && j < columns ? stack[(b * rows + i) * columns + j] : 0;
      tile[r][lane] = value;
      if (i < rows) by_row[(b * rows + i) * across * WARP + j] = value;
    }
    __syncthreads();  // the tile is full
    for (int c = warp; c < WARP && left + c < columns; c += warps)
      by_column[(b * columns + left + c) * down * WARP + top + lane] = (short)tile[lane][c];
    __syncthreads();  // the tile may be reused
  }
}

// ---- One warp: a climb ----
//
// Lane l owns the sums of lines l, l + 32, ..., so sums need no barrier. Masks are shared by
// the warp. Every branch and loop bound around a warp operation is uniform across the warp.

__device__ inline int lane_index() { return threadIdx.x % WARP; }

template <class T, class Combine>
__device__ inline T butterfly(T value, Combine combine) {
  for (int distance = WARP / 2; distance > 0; distance /= 2)
    value = combine(value, __shfl_xor_sync(ALL_LANES, value, distance));
  return value;
}

#if __CUDA_ARCH__ >= 800
__device__ inline int warp_sum(int v) { return __reduce_add_sync(ALL_LANES, v); }
__device__ inline int warp_max(int v) { return __reduce_max_sync(ALL_LANES, v); }
#else
__device__ inline int warp_sum(int v) { return butterfly(v, [](int a, int b) { return a + b; }); }
__device__ inline int warp_max(int v) {
  return butterfly(v, [](int a, int b) { return a > b ? a : b; });
}
#endif

struct Axis {
  const short* lines;  // the other axis's lines, each `words` words long
  int* sums;
  u32* members;
  u32* summed;  // the other axis's lines that are in `sums` now
  int length, words, k;
};

__device__ inline void copy_mask(u32* target, const u32* source, int words) {
  __syncwarp();  // nobody still reads the target, and the source is written
  for (int word = lane_index(); word < words; word += WARP) target[word] = source[word];
  __syncwarp();  // the copy is whole
}

__device__ inline void update_sums(const Axis& axis, const Axis& other, bool afresh) {
  const int lane = lane_index();
  if (!afresh) {
    int balance = 0;
    for (int word = lane; word < other.words; word += WARP)
      balance += __popc(other.members[word] ^ axis.summed[word]) - __popc(other.members[word]);
    afresh = warp_sum(balance) > 0;
  }
  for (int first = 0; first < axis.words; first += WORDS_PER_PASS) {
    const int at = first * WARP + lane;
    int change[WORDS_PER_PASS] = {};
    for (int word = 0; word < other.words; ++word) {
      const u32 wanted = other.members[word];
      for (u32 bits = afresh ? wanted : wanted ^ axis.summed[word]; bits; bits &= bits - 1) {
        const int bit = __ffs(bits) - 1, sign = wanted >> bit & 1 ? 1 : -1;
        const short* line = axis.lines + (i64)(word * WARP + bit) * axis.words * WARP + at;
#pragma unroll
        for (int j = 0; j < WORDS_PER_PASS; ++j)
          if (first + j < axis.words) change[j] += sign * line[j * WARP];
      }
    }
#pragma unroll
    for (int j = 0; j < WORDS_PER_PASS; ++j) {
      const int i = at + j * WARP;
      if (first + j < axis.words)
        axis.sums[i] = i < axis.length ? (afresh ? 0 : axis.sums[i]) + change[j] : PADDING;
    }
  }
  copy_mask(axis.summed, other.members, other.words);
}

__device__ inline int count_at_least(const Axis& axis, int threshold) {
  int count = 0;
  for (int i = lane_index(); i < axis.words * WARP; i += WARP) count += axis.sums[i] >= threshold;
  return warp_sum(count);
}

// Moves the members to the k largest sums, the lowest index winning ties, and returns their
// total. If the members are already k lines (`seeded`), they narrow the search; and if no
// outsider then beats one of them, nothing moves and the result is NO_SUM.
__device__ inline i64 top_k(const Axis& axis, bool seeded) {
  const int lane = lane_index();
  int negated_low = PADDING, high = PADDING;
  for (int word = 0, i = lane; i < axis.length; ++word, i += WARP) {
    const int sum = axis.sums[i];
    const bool member = seeded && axis.members[word] >> lane & 1;
    if ((member || !seeded) && -sum > negated_low) negated_low = -sum;
    if (!member && sum > high) high = sum;
  }
  int low = -warp_max(negated_low);
  high = warp_max(high);
  if (seeded && low >= high) return NO_SUM;

  // At least k sums reach `low`, and fewer than k reach `high`.
  ++high;
  int count = -1;
  while (high - low > 1 && count != axis.k) {
    const int middle = low + (high - low) / 2;
    count = count_at_least(axis, middle);
    if (count >= axis.k) low = middle; else high = middle;
  }
  int places = axis.k - count_at_least(axis, low + 1);
  i64 total = 0;
  __syncwarp();  // nobody still reads the members
  for (int word = 0; word < axis.words; ++word) {
    const int sum = axis.sums[word * WARP + lane];
    const u32 tied = __ballot_sync(ALL_LANES, sum == low);
    const int tied_before = __popc(tied & ((1u << lane) - 1));
    const bool picked = sum > low || (sum == low && tied_before < places);
    places -= __popc(tied);
    if (picked) total += sum;
    const u32 bits = __ballot_sync(ALL_LANES, picked);
    if (lane == 0) axis.members[word] = bits;
  }
  __syncwarp();  // the members are written
  return butterfly(total, [](i64 a, i64 b) { return a + b; });
}

// Climbs from the members of `other`, and returns the sum reached.
__device__ inline i64 climb_once(Axis axis, Axis other, i64 to_beat, int patience, int most_steps) {
  i64 reached = NO_SUM;
  for (int steps = 0; steps < most_steps && (steps != patience || reached > to_beat); ++steps) {
    update_sums(axis, other, steps < 2);
    const i64 total = top_k(axis, steps > 0);
    if (total <= reached) break;
    reached = total;
    const Axis swapped = axis;
    axis = other;
    other = swapped;
  }
  return reached;
}

// Makes the members a random k-subset: the lines with the k largest random keys.
__device__ inline void draw_start(const Axis& axis, int restart, i64 number, int size, u32 k0,
                                  u32 k1) {
  for (int i = lane_index(); i < axis.words * WARP; i += WARP) {
    const Words r = philox(i / 4, restart, (u32)number, PURPOSE_STARTS + size, k0, k1);
    const u32 word = i & 2 ? (i & 1 ? r.w3 : r.w2) : (i & 1 ? r.w1 : r.w0);
    axis.sums[i] = i < axis.length ? (int)(word >> START_KEY_SHIFT) : PADDING;
  }
  top_k(axis, false);
}

// A warp takes one (matrix, size) at a time, and tries all of its starts: random ones if
// `first_axis` is 0 or 1, and the four in `sources` if it is -1. Only that warp writes the
// size's block, and no source is also a target, so warps never meet.
//
// A warp's workspace is 34 ints a word of the two axes. It lies in `spill`, which has room for
// every warp of the grid, unless `in_shared` is set.
extern "C" __global__ void climb(const short* by_column, const short* by_row, int count, int rows,
                                 int columns, i64* best_sums, u32* best_rows, u32* best_columns,
                                 const i64* sizes, int size_count, const i64* targets,
                                 int target_count, const i64* sources, const i64* restarts,
                                 const i64* most_steps, int patience, int first_axis, const i64* numbers, u32 k0, u32 k1,
                                 int* spill, int in_shared) {
  extern __shared__ int workspaces[];
  const int down = (rows + WARP - 1) / WARP, across = (columns + WARP - 1) / WARP;
  const i64 warp = thread_index() / WARP, workspace = (i64)(WARP + 2) * (down + across);
  int* sums = in_shared ? workspaces + threadIdx.x / WARP * workspace : spill + warp * workspace;
  u32* masks = (u32*)(sums + WARP * (down + across));
  const bool at_random = first_axis >= 0;

  for (i64 task = warp; task < (i64)count * target_count; task += thread_count() / WARP) {
    const i64 b = task / target_count;
    const int size = (int)targets[task % target_count];
    const i64 block = b * size_count + size;
    const Axis row_axis = {by_column + b * columns * down * WARP, sums, masks, masks + down,
                           rows, down, (int)sizes[2 * size]};
    const Axis column_axis = {by_row + b * rows * across * WARP, sums + WARP * down,
                              masks + down + across, masks + down + 2 * across,
                              columns, across, (int)sizes[2 * size + 1]};
    i64 best = best_sums[block];
    const int starts = at_random ? (int)restarts[size] : 4;
    for (int start = 0; start < starts; ++start) {
      const bool columns_first = at_random ? first_axis : start / 2;
      const Axis axis = columns_first ? column_axis : row_axis;
      const Axis other = columns_first ? row_axis : column_axis;
      if (at_random) {
        draw_start(other, start, numbers[b], size, k0, k1);
      } else {
        const i64 source = sources[4 * task + start];
        if (source < 0) continue;
        const u32* donors = columns_first ? best_rows : best_columns;
        copy_mask(other.members, donors + (b * size_count + source) * other.words, other.words);
      }
      const i64 reached = climb_once(axis, other, at_random ? NO_SUM : best, patience, (int)most_steps[size]);
      if (reached > best) {
        best = reached;
        copy_mask(best_rows + block * down, row_axis.members, down);
        copy_mask(best_columns + block * across, column_axis.members, across);
      }
    }
    __syncwarp();  // every lane has read the old best sum
    if (lane_index() == 0) best_sums[block] = best;
  }
}
