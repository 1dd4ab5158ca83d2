// Runs CUDA C on one CPU thread. Each CUDA thread is a fiber that runs until it meets a barrier or
// a warp operation. Several blocks are resident at once, and their warps take turns at random.
//
// A strict build is compiled with -fsanitize=thread, which calls the hooks at the end of this file
// on every access; races.h judges them. This shows nothing about speed.

#include "emulator.h"

#include <setjmp.h>
#include <ucontext.h>

#include <cstring>
#include <map>
#include <memory>
#include <numeric>
#include <random>
#include <vector>

#include "races.h"

Dimension threadIdx, blockIdx, blockDim, gridDim;

namespace emulator {

enum Fault { NONE, DIVERGED, OUT_OF_BOUNDS, PARTIAL_MASK, RACE, UNDEFINED, STALE, ENDLESS };
constexpr int RESIDENT = 3, SHARED_BYTES = 48 * 1024, GUARD_BYTES = 4096, STACK_BYTES = 1 << 16;
constexpr int FINISHED = -1, MOST_ACCESSES = 1 << 24;  // by a thread, with no pause
constexpr char POISON = 0x5a;

struct Fiber {
  jmp_buf resume;
  ucontext_t start;
  std::unique_ptr<char[]> stack;
  int line, distance;
  Operation operation;
  long long value;
};

struct Warp {
  enum { RUNNING, AT_BARRIER, DONE } state;
  unsigned barriers;
  long long loads;
};

struct Block {
  Fiber fibers[1024];
  Warp warps[32];
  unsigned index, barriers;
  bool active;
  alignas(16) char guard[GUARD_BYTES], memory[SHARED_BYTES + GUARD_BYTES];
  races::Region region;
};

static Block blocks[RESIDENT];
static Block* block;
static jmp_buf scheduler;
static void (*kernel)(void**);
static void** arguments;
static Fault fault;
static std::minstd_rand randomness;
static std::vector<races::Region> arrays;
static std::map<int, int> shared_at;
static int shared_used, accesses;
static long long loads, longest_chain;

static void stop(Fault found) { fault = found, _longjmp(scheduler, 1); }

__attribute__((noinline)) static void pause_at(int line) {
  Fiber& fiber = block->fibers[threadIdx.x];
  fiber.line = line;
  if (!_setjmp(fiber.resume)) _longjmp(scheduler, 1);
}

// ucontext only starts a fiber; _longjmp switches without a system call.
__attribute__((noinline)) static void resume(unsigned thread) {
  threadIdx.x = thread, accesses = 0;
  Fiber& fiber = block->fibers[thread];
  if (_setjmp(scheduler)) return;
  if (fiber.stack) _longjmp(fiber.resume, 1);
  fiber.stack.reset(new char[STACK_BYTES]);
  getcontext(&fiber.start);
  fiber.start.uc_stack = {fiber.stack.get(), 0, STACK_BYTES};
  makecontext(&fiber.start, [] { for (;;) kernel(arguments), pause_at(FINISHED); }, 0);
  setcontext(&fiber.start);
}

long long meet(Operation operation, unsigned mask, long long value, int distance, int line) {
  if (mask != 0xffffffffu) stop(PARTIAL_MASK);
  Fiber& fiber = block->fibers[threadIdx.x];
  fiber.operation = operation, fiber.value = value, fiber.distance = distance;
  pause_at(line);
  return fiber.value;
}

static void run_warp(unsigned index) {
  Fiber* lanes = block->fibers + 32 * index;
  Warp& warp = block->warps[index];
  const unsigned first = randomness() % 32, stride = randomness() % 32 | 1;
  for (unsigned i = 0; i < 32 && !fault; ++i) resume(32 * index + (first + i * stride) % 32);
  long long offered[32], sum = 0, largest = lanes[0].value;
  for (int lane = 0; lane < 32 && !fault; ++lane) {
    if (lanes[lane].line != lanes[0].line) fault = DIVERGED;
    offered[lane] = lanes[lane].value;
    sum += offered[lane], largest = std::max(largest, offered[lane]);
  }
  const Operation operation = lanes[0].operation;
  if (fault || lanes[0].line == FINISHED) warp.state = Warp::DONE;
  else if (operation == SYNC_BLOCK) warp.state = Warp::AT_BARRIER, ++warp.barriers;
  else if (operation == SYNC_WARP) ++warp.barriers;
  else for (int lane = 0; lane < 32; ++lane)
    lanes[lane].value =
        operation == ADD ? sum : operation == LARGER ? largest : offered[lane ^ lanes[lane].distance];
}

static void begin_block(unsigned index) {
  block->index = index, block->barriers = 0, block->active = true;
  std::fill(block->warps, block->warps + 32, Warp{});
  memset(block->memory, POISON, sizeof block->memory);
  block->region.forget();
  block->region = {block->memory, SHARED_BYTES, sizeof(int), nullptr};
}

// Runs one warp as far as its next warp operation, or lets the block past a barrier.
static void advance_block() {
  const unsigned count = blockDim.x / 32, first = randomness() % count;
  blockIdx.x = block->index;
  for (unsigned i = 0; i < count; ++i)
    if (block->warps[(first + i) % count].state == Warp::RUNNING) return run_warp((first + i) % count);
  block->active = block->warps[0].state != Warp::DONE, ++block->barriers;
  for (unsigned i = 0; i < count; ++i) {
    if (block->fibers[32 * i].line != block->fibers[0].line) fault = DIVERGED;
    block->warps[i].state = Warp::RUNNING;
    longest_chain = std::max(longest_chain, block->warps[i].loads);
  }
  const char* beyond = block->memory + shared_used;
  if (!block->active && std::count(beyond, beyond + GUARD_BYTES, POISON) != GUARD_BYTES)
    fault = OUT_OF_BOUNDS;
}

void* shared(int line, int bytes) {
  if (!line) return block->memory;
  if (shared_at.emplace(line, shared_used).second) shared_used += (bytes + 15) / 16 * 16;
  if (shared_used > SHARED_BYTES) stop(OUT_OF_BOUNDS);
  return block->memory + shared_at[line];
}

static void touch(const void* address, size_t length, races::Kind kind) {
  if (++accesses > MOST_ACCESSES) stop(ENDLESS);
  const auto check = [&](races::Region& region, size_t bytes) {
    const size_t offset = (const char*)address - region.start;
    if (offset + GUARD_BYTES >= bytes + 2 * GUARD_BYTES) return false;
    if (offset >= bytes || offset + length > bytes) stop(OUT_OF_BOUNDS);
    const races::Access now = {block->index, block->warps[threadIdx.x / 32].barriers,
                               block->barriers, (unsigned short)threadIdx.x, races::THREAD};
    if (const races::Verdict verdict = region.judge(offset, length, kind, now))
      stop(verdict == races::STALE ? STALE : RACE);
    return true;
  };
  if (check(block->region, shared_used)) return;
  for (races::Region& array : arrays)
    if (check(array, array.bytes)) return;
}

void note_load(const void* address, unsigned length, bool read_only) {
  if (read_only && !arrays.empty()) touch(address, length, races::CACHED);
  // Lane 0 takes part in each of these loads, so it counts for its warp.
  if (threadIdx.x % 32 == 0) ++loads, ++block->warps[threadIdx.x / 32].loads;
}

int atomic(int* address, int value, bool adds) {
  if (!arrays.empty()) touch(address, sizeof(int), races::ATOMIC);
  const int old = *address;
  *address = adds ? (unsigned)old + value : value;
  return old;
}

// `regions` has a start, a length and an element's size for each array that is to be watched.
// `counts` gets the warp loads of the launch, and the most that one warp made.
// The blocks are the last of a grid that has `first_block` more.
extern "C" int launch(void (*body)(void**), void** values, const size_t* regions, int region_count,
                      int block_count, int threads, int shared_bytes, int first_block,
                      long long* counts) {
  kernel = body, arguments = values, fault = NONE;
  gridDim.x = first_block + block_count, blockDim.x = threads;
  shared_at.clear(), shared_used = shared_bytes, loads = longest_chain = 0;
  for (const size_t* r = regions; r < regions + 3 * region_count; r += 3)
    arrays.push_back({(char*)r[0], r[1], r[2], nullptr});
  std::vector<unsigned> waiting(block_count);
  std::iota(waiting.begin(), waiting.end(), first_block);
  std::shuffle(waiting.begin(), waiting.end(), randomness);
  for (int unfinished = block_count; unfinished && !fault;) {
    block = blocks + randomness() % RESIDENT;
    if (!block->active && !waiting.empty()) begin_block(waiting.back()), waiting.pop_back();
    for (int turns = randomness() % 16; turns && block->active && !fault; --turns)
      advance_block(), unfinished -= !block->active;
  }
  for (races::Region& array : arrays) array.forget();
  arrays.clear();
  for (Block& each : blocks) {
    each.active = false;
    if (fault) for (Fiber& fiber : each.fibers) fiber.stack.reset();
  }
  counts[0] = loads, counts[1] = longest_chain;
  return fault;
}

}  // namespace emulator

#define ACCESSES(name, parameters, length)                                                     \
  extern "C" void __tsan_read##name parameters { emulator::touch(at, length, races::READ); }   \
  extern "C" void __tsan_write##name parameters { emulator::touch(at, length, races::WRITE); }
ACCESSES(1, (void* at), 1)
ACCESSES(2, (void* at), 2)
ACCESSES(4, (void* at), 4)
ACCESSES(8, (void* at), 8)
ACCESSES(16, (void* at), 16)
ACCESSES(_range, (void* at, size_t length), length)
extern "C" void __tsan_init() {}
extern "C" void __tsan_func_entry(void*) {}
extern "C" void __tsan_func_exit() {}

#define UNDEFINED_IF(name) \
  extern "C" void __ubsan_handle_##name() { emulator::stop(emulator::UNDEFINED); }
UNDEFINED_IF(add_overflow)
UNDEFINED_IF(sub_overflow)
UNDEFINED_IF(mul_overflow)
UNDEFINED_IF(negate_overflow)
UNDEFINED_IF(divrem_overflow)
UNDEFINED_IF(shift_out_of_bounds)
UNDEFINED_IF(type_mismatch_v1)
