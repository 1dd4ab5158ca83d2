// Types and random words, for every kernel. No includes: NVRTC has no standard headers.
//
// The host defines the constants that all backends share: PHILOX_*, PURPOSE_* and
// START_KEY_SHIFT. Every kernel loops over its work, so any grid size is right, and the host
// keeps each launch small enough to be counted in an int.

typedef unsigned int u32;
typedef long long i64;
typedef unsigned long long u64;

#define INLINE __device__ __forceinline__

struct Words { u32 w0, w1, w2, w3; };

// Unrolled, it is quicker, but the rounds' keys take up registers.
template <int UNROLL = PHILOX_ROUNDS>
INLINE Words philox(u32 c0, u32 c1, u32 c2, u32 c3, u32 k0, u32 k1) {
#pragma unroll UNROLL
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

INLINE int thread_index() { return blockIdx.x * blockDim.x + threadIdx.x; }
INLINE int thread_count() { return gridDim.x * blockDim.x; }

// The random streams of a batch: each matrix's number, and the key.
struct Streams { const i64* numbers; int count; u32 k0; u32 k1; };
