// Runs CUDA C on one CPU thread. Each CUDA thread is a fiber that runs until it meets a barrier
// or a warp operation. Lanes, warps and blocks go in shuffled order, so code that lacks a barrier
// reads stale data. This shows nothing about speed or about a GPU's memory model.

#include <setjmp.h>
#include <ucontext.h>

#include <algorithm>
#include <cstring>
#include <numeric>
#include <random>
#include <utility>
#include <vector>

#define __global__
#define __device__
#define __shared__ thread_local

struct Dimension { unsigned x; };
static Dimension threadIdx, blockIdx, blockDim, gridDim;
constexpr int SHARED_INTS = 48 * 1024 / 4 + 1024;
thread_local int workspaces[SHARED_INTS];

namespace emulator {

enum Fault { NONE, DIVERGED, SHARED_OVERRUN, PARTIAL_MASK };
constexpr int FINISHED = 0, POISON = 0x5a5a5a5a;

struct Fiber {
  jmp_buf resume;
  ucontext_t start;
  std::vector<char> stack;
  int waits_at;  // a line: positive at a warp operation, negative at __syncthreads
  int turn;
  long long offered[2];  // two, since a quick lane reaches the next operation first
};

static Fiber fibers[1024];
static jmp_buf scheduler;
static void (*kernel)(void**);
static void** arguments;
static Fault fault;
static std::minstd_rand randomness;

inline void pause_at(int line) {
  fibers[threadIdx.x].waits_at = line;
  if (!_setjmp(fibers[threadIdx.x].resume)) _longjmp(scheduler, 1);
}

// ucontext only starts a fiber; _longjmp switches without a system call.
__attribute__((noinline)) static void resume(unsigned thread) {
  threadIdx.x = thread;
  Fiber& fiber = fibers[thread];
  if (_setjmp(scheduler)) return;
  if (!fiber.stack.empty()) _longjmp(fiber.resume, 1);
  fiber.stack.resize(1 << 16);
  getcontext(&fiber.start);
  fiber.start.uc_stack = {fiber.stack.data(), 0, fiber.stack.size()};
  makecontext(&fiber.start, [] { for (;;) kernel(arguments), pause_at(FINISHED); }, 0);
  setcontext(&fiber.start);
}

inline std::vector<unsigned> shuffled(unsigned count) {
  std::vector<unsigned> order(count);
  std::iota(order.begin(), order.end(), 0);
  std::shuffle(order.begin(), order.end(), randomness);
  return order;
}

inline bool together(unsigned first, unsigned count) {
  for (unsigned i = 1; i < count; ++i)
    if (fibers[first + i].waits_at != fibers[first].waits_at) fault = DIVERGED;
  return !fault;
}

static void run_block(int shared_ints) {
  std::fill(workspaces, workspaces + SHARED_INTS, POISON);
  for (unsigned i = 0; i < blockDim.x; ++i) fibers[i].turn = 0;
  do {
    for (unsigned warp : shuffled(blockDim.x / 32)) do {
      const unsigned first = randomness() % 32, stride = randomness() % 32 | 1;
      for (unsigned i = 0; i < 32; ++i) resume(32 * warp + (first + i * stride) % 32);
      if (!together(32 * warp, 32)) return;
    } while (fibers[32 * warp].waits_at > 0);
  } while (together(0, blockDim.x) && fibers[0].waits_at != FINISHED);
  for (int i = shared_ints; i < SHARED_INTS; ++i)
    if (workspaces[i] != POISON) fault = SHARED_OVERRUN;
}

static int launch(void (*body)(void**), void** values, int blocks, int threads, int shared_bytes) {
  kernel = body, arguments = values, fault = NONE, gridDim.x = blocks, blockDim.x = threads;
  for (unsigned block : shuffled(blocks))
    if (!fault) blockIdx.x = block, run_block(shared_bytes / 4);
  if (fault) for (Fiber& fiber : fibers) fiber.stack.clear();
  return fault;
}

template <class... Parameters, size_t... I>
void call(void (*function)(Parameters...), void** values, std::index_sequence<I...>) {
  function(*(Parameters*)values[I]...);
}

// Every lane offers a value, and gets a way to read any lane's.
inline auto exchange(unsigned mask, long long value, int line) {
  if (mask != 0xffffffffu) fault = PARTIAL_MASK;
  const int turn = fibers[threadIdx.x].turn ^= 1;
  fibers[threadIdx.x].offered[turn] = value;
  pause_at(line);
  return [turn](int lane) { return fibers[threadIdx.x / 32 * 32 + lane].offered[turn]; };
}

template <class Combine>
long long fold(unsigned mask, long long value, int line, Combine combine) {
  const auto of = exchange(mask, value, line);
  long long result = of(0);
  for (int lane = 1; lane < 32; ++lane) result = combine(result, of(lane));
  return result;
}

inline long long add(long long a, long long b) { return a + b; }
inline long long larger(long long a, long long b) { return std::max(a, b); }

}  // namespace emulator

#define __syncthreads() emulator::pause_at(-__LINE__)
#define __syncwarp() emulator::pause_at(__LINE__)
#define __shfl_xor_sync(mask, v, by) emulator::exchange(mask, v, __LINE__)(threadIdx.x % 32 ^ (by))
#define __reduce_add_sync(mask, v) (int)emulator::fold(mask, v, __LINE__, emulator::add)
#define __reduce_max_sync(mask, v) (int)emulator::fold(mask, v, __LINE__, emulator::larger)
#define __ballot_sync(mask, v) \
  (unsigned)emulator::fold(mask, (long long)(bool)(v) << threadIdx.x % 32, __LINE__, emulator::add)
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __ffs(int bits) { return __builtin_ffs(bits); }
inline int atomicExch(int* address, int value) { return std::exchange(*address, value); }

#define EXPORT(name, count)                                                              \
  extern "C" int launch_##name(void** values, int blocks, int threads, int shared) {     \
    const auto body = [](void** v) {                                                     \
      emulator::call(name, v, std::make_index_sequence<count>());                        \
    };                                                                                   \
    return emulator::launch(body, values, blocks, threads, shared);                      \
  }
