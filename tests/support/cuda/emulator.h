// What CUDA C needs in order to compile for the CPU. emulator.cpp runs it.

#define __global__
#define __device__
#define __grid_constant__
#define __forceinline__ inline
#define __launch_bounds__(...)

struct Dimension { unsigned x; };
extern Dimension threadIdx, blockIdx, blockDim, gridDim;
struct alignas(8) int2 { int x, y; };
struct alignas(16) int4 { int x, y, z, w; };

namespace emulator {
enum Operation { SHUFFLE, ADD, LARGER, SYNC_WARP, SYNC_BLOCK };

// Every lane offers a value, and waits for the others.
long long meet(Operation, unsigned mask, long long value, int distance, int line);
int atomic(int* address, int value, bool adds);
// A load through the read-only cache may be stale if the launch ever writes its address.
void note_load(const void* address, unsigned length, bool read_only);
// The first call from a line sets aside that much. Line 0 is the launch's dynamic shared memory.
void* shared(int line, int bytes);
}  // namespace emulator

#define MEET(operation, mask, v, by) emulator::meet(emulator::operation, mask, v, by, __LINE__)
#define __syncthreads() MEET(SYNC_BLOCK, ~0u, 0, 0)
#define __syncwarp() MEET(SYNC_WARP, ~0u, 0, 0)
#define __shfl_xor_sync(mask, v, by) MEET(SHUFFLE, mask, v, by)
#define __reduce_add_sync(mask, v) (int)MEET(ADD, mask, v, 0)
#define __reduce_max_sync(mask, v) (int)MEET(LARGER, mask, v, 0)
#define __ballot_sync(mask, v) (unsigned)MEET(ADD, mask, (long long)(bool)(v) << threadIdx.x % 32, 0)

inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __ffs(int bits) { return __builtin_ffs(bits); }
inline int min(int a, int b) { return a < b ? a : b; }
inline int max(int a, int b) { return a > b ? a : b; }
inline int __dp2a_lo(int a, int b, int sum) { return sum + (short)a * (signed char)b + (a >> 16) * (signed char)(b >> 8); }
inline int __dp2a_hi(int a, int b, int sum) { return __dp2a_lo(a, b >> 16, sum); }
inline int __dp4a(int a, int b, int sum) {
  for (int shift = 0; shift < 32; shift += 8) sum += (signed char)(a >> shift) * (signed char)(b >> shift);
  return sum;
}
inline int atomicExch(int* address, int value) { return emulator::atomic(address, value, false); }
inline int atomicAdd(int* address, int value) { return emulator::atomic(address, value, true); }
template <class T> T __ldg(const T* address) { return emulator::note_load(address, sizeof(T), true), *address; }
template <class T> T __ldcg(const T* address) { return emulator::note_load(address, sizeof(T), false), *address; }
