// Null matrices, with a thread for each cell. These kernels serve every shape.

INLINE u64 cell_draw(int cell, i64 number, u32 k0, u32 k1) {
  const Words r = philox(cell >> 1, 0, (u32)number, PURPOSE_CELLS, k0, k1);
  return cell & 1 ? (u64)r.w2 << 32 | r.w3 : (u64)r.w0 << 32 | r.w1;
}

// Uniform on the slots from the start of this one's group to itself.
INLINE int partner_of(int slot, int start, i64 number, u32 k0, u32 k1) {
  const u64 draw = cell_draw(slot, number, k0, k1), choices = slot - start + 1;
  return start + (int)(((draw >> 32) * choices + ((draw & 0xffffffffu) * choices >> 32)) >> 32);
}

// First half of a parallel Fisher-Yates shuffle: list, for each slot, the slots that drew it.
// `head` arrives filled with -1. The order within a list depends on scheduling; `deal` takes
// only maxima over it.
extern "C" __global__ void link_partners(int* head, int* next, const int* group_start, int slots,
                                         const i64* numbers, int count, u32 k0, u32 k1) {
  for (int i = thread_index(); i < count * slots; i += thread_count()) {
    const int slot = i % slots;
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
  for (int i = thread_index(); i < count * slots; i += thread_count()) {
    const int b = i / slots, base = b * slots, slot = i - base;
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
  for (int i = thread_index(); i < count * cell_count; i += thread_count()) {
    const u64 draw = cell_draw(i % cell_count, numbers[i / cell_count], k0, k1);
    int level = 0;
    for (int span = level_count; span > 1; span -= span / 2)
      if (cutoffs[level + span / 2 - 1] <= draw) level += span / 2;
    stack[i] = levels[level];
  }
}
