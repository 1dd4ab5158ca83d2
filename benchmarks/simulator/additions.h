// What build.py adds to the simulator's instructions.

static unsigned long long source_of(const ptx_instruction* instruction, ptx_thread_info* thread,
                                    int place, unsigned type) {
  const operand_info& operand = instruction->operand_lookup(place);
  return thread->get_operand_value(operand, instruction->dst(), type, thread, 1).u64;
}

static void set_result(const ptx_instruction* instruction, ptx_thread_info* thread,
                       unsigned long long bits, unsigned type) {
  ptx_reg_t result;
  result.u64 = bits;
  thread->set_operand_value(instruction->dst(), result, type, thread, instruction);
}

// The signed forms of dp4a, dp2a.lo and dp2a.hi.
static void dot_product(const ptx_instruction* instruction, ptx_thread_info* thread) {
  const int a = source_of(instruction, thread, 1, S32_TYPE);
  const int b = source_of(instruction, thread, 2, S32_TYPE);
  unsigned sum = source_of(instruction, thread, 3, S32_TYPE);
  if (instruction->is_lo() || instruction->is_hi()) {
    const int bytes = instruction->is_hi() ? b >> 16 : b;
    sum += (int16_t)a * (int8_t)bytes + (a >> 16) * (int8_t)(bytes >> 8);
  } else {
    for (int shift = 0; shift < 32; shift += 8) sum += (int8_t)(a >> shift) * (int8_t)(b >> shift);
  }
  set_result(instruction, thread, sum, S32_TYPE);
}

// bfi, for 64 bits as well as 32.
static void insert_bits(const ptx_instruction* instruction, ptx_thread_info* thread) {
  const unsigned type = instruction->get_type();
  const auto field = source_of(instruction, thread, 1, type);
  const auto base = source_of(instruction, thread, 2, type);
  const unsigned start = source_of(instruction, thread, 3, type) & 255;
  const unsigned length = source_of(instruction, thread, 4, type) & 255;
  const auto mask = (length < 64 ? (1ull << length) - 1 : ~0ull) << start % 64;
  set_result(instruction, thread, start < 64 ? (base & ~mask) | (field << start & mask) : base, type);
}

// bfind.u32. The lexer reads .shiftamt as .hi.
static void find_top_bit(const ptx_instruction* instruction, ptx_thread_info* thread) {
  assert(instruction->get_type() == U32_TYPE);
  const unsigned bits = source_of(instruction, thread, 1, U32_TYPE);
  const unsigned above = bits ? __builtin_clz(bits) : 0;
  set_result(instruction, thread, !bits ? ~0u : instruction->is_hi() ? above : 31 - above, U32_TYPE);
}

// One flat table of registers is much quicker than a map for each thread. It serves kernels that
// make no calls. Only the pages that are touched take memory.
constexpr unsigned MOST_MULTIPROCESSORS = 80, MOST_WARPS = 64, MOST_REGISTERS = 4096;
using WarpRegisters = unsigned long long[MOST_REGISTERS][32];
static auto* const all_registers =
    (WarpRegisters*)calloc(MOST_MULTIPROCESSORS * MOST_WARPS, sizeof(WarpRegisters));

static unsigned long long& register_of(ptx_thread_info* thread, const symbol* name) {
  assert(name->reg_num() < MOST_REGISTERS);
  const unsigned warp = thread->get_hw_sid() * MOST_WARPS + thread->get_hw_tid() / 32;
  return all_registers[warp][name->reg_num()][thread->get_hw_tid() % 32];
}

static ptx_reg_t read_register(ptx_thread_info* thread, const symbol* name) {
  ptx_reg_t value;
  value.u64 = register_of(thread, name);
  return value;
}

static void read_vector(ptx_thread_info* thread, const operand_info& vector, ptx_reg_t* values,
                        unsigned count) {
  for (unsigned i = 0; i < count; ++i)
    if (vector.vec_symbol(i)->name() != "_") values[i] = read_register(thread, vector.vec_symbol(i));
}

// The instruction in hand, from which a vote takes its active lanes.
const warp_inst_t* voting_warp;
