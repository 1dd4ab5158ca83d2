// Executes one kernel's PTX, a warp at a time, and counts its work. parse.py makes the program.
//
// Blocks run one after another. A warp runs until all its lanes wait at a block's barrier, and then
// the next one does. There is no memory model: a store is seen by all at once.

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <vector>

typedef uint32_t u32;
typedef int64_t i64;
typedef uint64_t u64;

// parse.py reads the names of these three, so it has no copy of them.
enum Operation {
  BRA, RET, BAR_SYNC, BAR_WARP_SYNC, REDUX_ADD, REDUX_MIN, REDUX_MAX, VOTE_BALLOT, SHFL_BFLY,
  LD, ST, ATOM_ADD, ATOM_EXCH, MOV, PACK, UNPACK, SELP, ADD, SUB, NEG, MUL_LO, MUL_HI, MUL_WIDE,
  MAD_LO, MAD_WIDE, DIV, REM, MIN, MAX, AND, OR, XOR, NOT, SHL, SHR, BFE, BFI, PRMT, POPC, CLZ, BREV,
  BFIND_SHIFTAMT, SETP_EQ, SETP_NE, SETP_LT, SETP_LE, SETP_GT, SETP_GE, DP2A_LO, DP2A_HI, DP4A
};
enum Space { GLOBAL, SHARED, PARAM };
enum Fault { NONE, OUT_OF_BOUNDS, MISALIGNED, DEADLOCK, ENDLESS };

struct Type {
  int bits, is_signed;

  // Registers have 64 bits, whatever their type. This widens a value to fill one.
  u64 operator()(u64 value) const {
    const u64 sign = (u64)is_signed << (bits - 1);
    return ((value & ~0ull >> (64 - bits)) ^ sign) - sign;
  }
  bool less(u64 a, u64 b) const { return is_signed ? (i64)a < (i64)b : a < b; }
};

// A constant has a register too. An access to memory has its address apart from its operands.
struct Instruction {
  Operation operation;
  Type type, result;
  int guard, guard_is_negated, operand_count, operands[5];
  Space space;
  int address, offset, target;
};

struct Region { u64 start, bytes; };
struct Count { i64 instructions, sectors; };

struct Launch {
  const Instruction* program;
  const u64* first_values;
  const Region* arrays;
  char* parameters;
  Count* of_instruction;
  Count* of_block;
  int registers, array_count, blocks, threads, shared_bytes, backwards;
  i64 most_instructions;
};

constexpr int LANES = 32, SECTOR_BYTES = 32;
constexpr u32 ALL = ~0u, UPPER_HALF = 0xffff0000u;
enum { TID, NTID, CTAID, NCTAID };
struct Stop { Fault fault; int place; };
struct alignas(64) Register { u64 lane[LANES]; };

#define EACH_LANE(mask) for (u32 left = mask, l; left && (l = __builtin_ctz(left), 1); left &= left - 1)

class Warp {
 public:
  Warp(const Launch& launch, char* shared) : launch(launch), shared(shared), file(launch.registers) {
    for (int r = 0; r < launch.registers; ++r) std::fill_n(file[r].lane, LANES, launch.first_values[r]);
  }

  void begin(int block, int index) {
    for (int l = 0; l < LANES; ++l) {
      file[TID].lane[l] = index * LANES + l, file[NTID].lane[l] = launch.threads;
      file[CTAID].lane[l] = block, file[NCTAID].lane[l] = launch.blocks;
      places[l] = 0;
    }
    live = ALL, count = launch.of_block + block;
  }

  // Runs until each lane has ended or waits for the block. Returns whether any waits.
  bool run_to_barrier() {
    for (u32 ready = live, waiting = 0; ready;) {
      int place, limit;
      const u32 group = next_group(ready & ~waiting, place, limit);
      place = run_straight(group, place, limit);
      if (place >= 0) {
        const Operation operation = launch.program[place].operation;
        if (operation == RET) live &= ~group, ready &= ~group;
        else if (operation == BAR_SYNC) ready &= ~group, ++place;
        else if (needs_every_lane(operation)) waiting |= group;
        EACH_LANE(group) places[l] = place;
      }
      if (waiting && waiting == ready) meet(waiting), waiting = 0;
    }
    return live;
  }

 private:
  const Launch& launch;
  char* const shared;
  std::vector<Register> file;
  int places[LANES];
  u32 live;
  Count* count;
  const Region* last_array = launch.arrays;

  static bool needs_every_lane(Operation operation) {
    return operation >= BAR_WARP_SYNC && operation <= SHFL_BFLY;
  }

  // Forwards, the lanes that are furthest behind go first and stop where the next wait, so a warp
  // joins again as on a GPU. Backwards, those ahead go first, half a warp at a time, and never wait
  // unless they must: that shows a missing __syncwarp.
  u32 next_group(u32 lanes, int& place, int& limit) const {
    if (launch.backwards && lanes & UPPER_HALF) lanes &= UPPER_HALF;
    place = places[__builtin_ctz(lanes)], limit = -1;
    EACH_LANE(lanes) place = launch.backwards ? std::max(place, places[l]) : std::min(place, places[l]);
    u32 group = 0;
    EACH_LANE(lanes) {
      if (places[l] == place) group |= 1u << l;
      else if (!launch.backwards && (limit < 0 || places[l] < limit)) limit = places[l];
    }
    return group;
  }

  // Returns where the group stopped, or -1 if a branch has set each lane's place.
  int run_straight(u32 group, int place, int limit) {
    while (place != limit) {
      const Instruction& now = launch.program[place];
      if (needs_every_lane(now.operation) && group != ALL) break;
      const u32 active = group & passing(now);
      tally(place);
      if (now.operation == BRA && active && (active != group || limit >= 0)) {
        EACH_LANE(group) places[l] = active >> l & 1 ? now.target : place + 1;
        return -1;
      }
      if (now.operation == RET || now.operation == BAR_SYNC) return place;
      if (now.operation == BRA) place = active ? now.target : place + 1;
      else execute(now, active, place), ++place;
    }
    if (place != limit) return place;
    EACH_LANE(group) places[l] = place;
    return -1;
  }

  void meet(u32 lanes) {
    const int place = places[__builtin_ctz(lanes)];
    if (lanes != ALL || std::count(places, places + LANES, place) != LANES) throw Stop{DEADLOCK, place};
    tally(place), execute(launch.program[place], ALL, place);
    std::fill_n(places, LANES, place + 1);
  }

  void tally(int place) {
    ++launch.of_instruction[place].instructions;
    if (++count->instructions > launch.most_instructions) throw Stop{ENDLESS, place};
  }

  u32 passing(const Instruction& now) const {
    if (now.guard < 0) return ALL;
    u32 lanes = 0;
    for (int l = 0; l < LANES; ++l) lanes |= (u32)(file[now.guard].lane[l] & 1) << l;
    return now.guard_is_negated ? ~lanes : lanes;
  }

  void execute(const Instruction& now, u32 active, int place) {
    const Type type = now.type, result = now.result;
    const auto operand = [&](int index) { return file[now.operands[index]].lane; };
    u64 *const D = operand(0), *const A = operand(1), *const B = operand(2), *const C = operand(3);
    const u64* const E = operand(4);
    // All lanes are worked out before any is stored, since a shuffle may write what it reads.
    const auto assign = [&](auto value_of) {
      u64 values[LANES];
      for (int l = 0; l < LANES; ++l) values[l] = result(value_of(l, type(A[l]), type(B[l])));
      if (active == ALL) memcpy(D, values, sizeof values);
      else EACH_LANE(active) D[l] = values[l];
    };
    const auto to_all = [&](u64 first, auto fold) {
      for (int l = 0; l < LANES; ++l) first = fold(first, type(A[l]), l);
      std::fill_n(D, LANES, result(first));
    };
    const u64 bits = type.bits;

#define GIVES(name, value) case name: return assign([&](int l, u64 a, u64 b) -> u64 { return value; })
#define FOLDS(name, first, value) case name: return to_all(first, [&](u64 all, u64 a, int l) { return value; })
    switch (now.operation) {
      FOLDS(REDUX_ADD, 0, all + a);
      FOLDS(REDUX_MIN, type(A[0]), type.less(a, all) ? a : all);
      FOLDS(REDUX_MAX, type(A[0]), type.less(all, a) ? a : all);
      FOLDS(VOTE_BALLOT, 0, all | (a & 1) << l);
      GIVES(SHFL_BFLY, A[(l ^ b) % LANES]);
      GIVES(MOV, a);
      GIVES(PACK, (a & ~0ull >> (64 - bits / 2)) | b << bits / 2);
      GIVES(SELP, C[l] & 1 ? a : b);
      GIVES(ADD, a + b);
      GIVES(SUB, a - b);
      GIVES(NEG, -a);
      GIVES(MUL_LO, a * b);
      GIVES(MUL_WIDE, a * b);
      GIVES(MUL_HI, (type.is_signed ? (__int128)(i64)a * (i64)b : (__int128)((unsigned __int128)a * b)) >> bits);
      GIVES(MAD_LO, a * b + C[l]);
      GIVES(MAD_WIDE, a * b + C[l]);
      GIVES(DIV, !b ? ~0ull : type.is_signed ? (i64)a / (i64)b : a / b);
      GIVES(REM, !b ? ~0ull : type.is_signed ? (i64)a % (i64)b : a % b);
      GIVES(MIN, type.less(a, b) ? a : b);
      GIVES(MAX, type.less(a, b) ? b : a);
      GIVES(AND, a & b);
      GIVES(OR, a | b);
      GIVES(XOR, a ^ b);
      GIVES(NOT, ~a);
      GIVES(SHL, (u32)B[l] < bits ? a << B[l] % 64 : 0);
      GIVES(SHR, shifted_right(a, B[l], type));
      GIVES(BFE, (u32)C[l] ? (Type{(int)C[l], type.is_signed})(a >> b % 64) : 0);
      GIVES(BFI, inserted(a, b, C[l], E[l]));
      GIVES(PRMT, chosen_bytes((u32)a | b << 32, C[l]));
      GIVES(POPC, __builtin_popcountll(a));
      GIVES(CLZ, a ? __builtin_clzll(a) - (64 - bits) : bits);
      GIVES(BFIND_SHIFTAMT, a ? __builtin_clzll(a) - (64 - bits) : ALL);
      GIVES(BREV, reversed(a) >> (64 - bits));
      GIVES(SETP_EQ, a == b);
      GIVES(SETP_NE, a != b);
      GIVES(SETP_LT, type.less(a, b));
      GIVES(SETP_LE, !type.less(b, a));
      GIVES(SETP_GT, type.less(b, a));
      GIVES(SETP_GE, !type.less(a, b));
      GIVES(DP2A_LO, C[l] + (int16_t)a * (int8_t)b + (int16_t)(a >> 16) * (int8_t)(b >> 8));
      GIVES(DP2A_HI, C[l] + (int16_t)a * (int8_t)(b >> 16) + (int16_t)(a >> 16) * (int8_t)(b >> 24));
      GIVES(DP4A, C[l] + dot_of_bytes(a, b));
      case UNPACK:
        EACH_LANE(active) A[l] = type(B[l]) >> bits / 2, D[l] = B[l] & ~0ull >> (64 - bits / 2);
        return;
      case LD: case ST: case ATOM_ADD: case ATOM_EXCH: return access(now, active, place);
      case BRA: case RET: case BAR_SYNC: case BAR_WARP_SYNC: return;
    }
  }

  static u64 shifted_right(u64 value, u32 by, Type type) {
    return type.is_signed ? (i64)value >> std::min(by, 63u) : by < 64 ? value >> by : 0;
  }

  static u64 inserted(u64 field, u64 into, u32 at, u32 length) {
    const u64 mask = (length < 64 ? (1ull << length) - 1 : ~0ull) << at % 64;
    return (into & ~mask) | (field << at % 64 & mask);
  }

  // Each 4 bits of the selector name a byte. Their highest asks for its sign instead.
  static u32 chosen_bytes(u64 bytes, u32 selector) {
    u32 chosen = 0;
    for (int i = 0; i < 4; ++i, selector >>= 4) {
      const int8_t byte = bytes >> 8 * (selector & 7);
      chosen |= (u32)(uint8_t)(selector & 8 ? byte >> 7 : byte) << 8 * i;
    }
    return chosen;
  }

  static u64 reversed(u64 value) {
    const u64 masks[] = {0x5555555555555555, 0x3333333333333333, 0x0f0f0f0f0f0f0f0f};
    for (int i = 0; i < 3; ++i) value = (value >> (1 << i) & masks[i]) | (value & masks[i]) << (1 << i);
    return __builtin_bswap64(value);
  }

  static int dot_of_bytes(u32 a, u32 b) {
    int sum = 0;
    for (int shift = 0; shift < 32; shift += 8) sum += (int8_t)(a >> shift) * (int8_t)(b >> shift);
    return sum;
  }

  // Arrays are aligned as on a GPU, so a sector here is one there.
  void access(const Instruction& now, u32 active, int place) {
    const bool is_atomic = now.operation != LD && now.operation != ST;
    const int size = now.type.bits / 8, elements = is_atomic ? 1 : now.operand_count;
    u64 sectors[LANES];
    int touched = 0;
    EACH_LANE(active) {
      const u64 address = file[now.address].lane[l] + now.offset;
      char* memory = located(now.space, address, size * elements, place);
      sectors[touched++] = address / SECTOR_BYTES;
      for (int i = 0; i < elements; ++i, memory += size) {
        u64& own = file[now.operands[i]].lane[l];
        if (now.operation == ST) {
          store(memory, own, size);
          continue;
        }
        const u64 offered = file[now.operands[1]].lane[l];
        own = now.type(load(memory, size));
        if (is_atomic) store(memory, offered + (now.operation == ATOM_ADD ? own : 0), size);
      }
    }
    if (now.space != GLOBAL) return;
    std::sort(sectors, sectors + touched);
    const i64 distinct = std::unique(sectors, sectors + touched) - sectors;
    launch.of_instruction[place].sectors += distinct, count->sectors += distinct;
  }

  static u64 load(const char* at, int size) {
    return size == 4 ? *(u32*)at : size == 2 ? *(uint16_t*)at : size == 8 ? *(u64*)at : *(uint8_t*)at;
  }

  static void store(char* at, u64 value, int size) {
    if (size == 4) *(u32*)at = value;
    else memcpy(at, &value, size);
  }

  char* located(Space space, u64 address, u64 bytes, int place) {
    if (address & (bytes - 1)) throw Stop{MISALIGNED, place};
    if (space == PARAM) return launch.parameters + address;
    if (space == SHARED && (u32)address + bytes <= (u64)launch.shared_bytes) return shared + (u32)address;
    const auto holds = [=](const Region& array) {
      return address >= array.start && address + bytes <= array.start + array.bytes;
    };
    const Region* const end = launch.arrays + launch.array_count;
    if (!holds(*last_array)) last_array = std::find_if(launch.arrays, end, holds);
    if (space == SHARED || last_array == end) throw Stop{OUT_OF_BOUNDS, place};
    return (char*)address;
  }
};

// Returns a Fault, and sets `place` to the instruction that met it.
extern "C" int run(const Launch* launch, int* place) {
  std::vector<char> shared(launch->shared_bytes);
  const int count = launch->threads / LANES;
  std::vector<Warp> warps(count, Warp(*launch, shared.data()));
  const auto in_order = [&](int index, int of) { return launch->backwards ? of - 1 - index : index; };
  try {
    for (int block = 0; block < launch->blocks; ++block) {
      std::fill(shared.begin(), shared.end(), 0x5a);
      for (int w = 0; w < count; ++w) warps[w].begin(in_order(block, launch->blocks), w);
      for (bool any_waits = true; any_waits;) {
        any_waits = false;
        for (int w = 0; w < count; ++w) any_waits |= warps[in_order(w, count)].run_to_barrier();
      }
    }
  } catch (const Stop& stop) {
    return *place = stop.place, stop.fault;
  }
  return NONE;
}
