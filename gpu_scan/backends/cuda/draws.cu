// Null matrices, with a thread for each cell. These kernels serve every shape.

// For each matrix and slot, a linked list of the slots that drew it.
struct Lists { int* head; int* next; const int* group_start; int slots; };
// The observed matrix, and the place in it of each slot.
struct Deck { const short* cells; const int* cell_of_slot; int cell_count; };
// A draw takes `values[i]` if i of the rising cutoffs are at or below it.
struct Levels { const short* values; const u64* cutoffs; int count; };

INLINE u64 cell_draw(int cell, int b, const Streams& streams) {
  const u32 number = (u32)streams.numbers[b];
  const Words r = philox(cell >> 1, 0, number, PURPOSE_CELLS, streams.k0, streams.k1);
  return cell & 1 ? (u64)r.w2 << 32 | r.w3 : (u64)r.w0 << 32 | r.w1;
}

// Uniform on the slots from the start of this one's group to itself.
INLINE int partner_of(int slot, int start, int b, const Streams& streams) {
  const u64 draw = cell_draw(slot, b, streams), choices = slot - start + 1;
  return start + (int)(((draw >> 32) * choices + ((draw & 0xffffffffu) * choices >> 32)) >> 32);
}

// First half of a parallel Fisher-Yates shuffle: list, for each slot, the slots that drew it.
// `head` arrives filled with -1. The order within a list depends on scheduling; `deal` takes
// only maxima over it.
extern "C" __global__ void link_partners(Lists lists, Streams streams) {
  for (int i = thread_index(); i < streams.count * lists.slots; i += thread_count()) {
    const int slot = i % lists.slots;
    const int partner = partner_of(slot, lists.group_start[slot], i / lists.slots, streams);
    lists.next[i] = atomicExch(&lists.head[i - slot + partner], slot);
  }
}

// Second half: find the value that the sequential shuffle leaves in each slot. The reasoning is
// that of `shuffled_slots` in nulls/shuffle.py.
extern "C" __global__ void deal(short* stack, Deck deck, Lists lists, Streams streams) {
  for (int i = thread_index(); i < streams.count * lists.slots; i += thread_count()) {
    const int b = i / lists.slots, base = b * lists.slots, slot = i - base;
    int source = -1, holder = slot, before = lists.slots;
    while (true) {
      for (int drawer = lists.head[base + holder]; drawer >= 0; drawer = lists.next[base + drawer])
        if (drawer < before && drawer > source) source = drawer;
      if (source >= 0) break;
      before = holder;
      holder = partner_of(holder, lists.group_start[slot], b, streams);
    }
    stack[b * deck.cell_count + deck.cell_of_slot[slot]] = deck.cells[deck.cell_of_slot[source]];
  }
}

extern "C" __global__ void sample(short* stack, int cell_count, Levels levels, Streams streams) {
  for (int i = thread_index(); i < streams.count * cell_count; i += thread_count()) {
    const u64 draw = cell_draw(i % cell_count, i / cell_count, streams);
    int level = 0;
    for (int span = levels.count; span > 1; span -= span / 2)
      if (levels.cutoffs[level + span / 2 - 1] <= draw) level += span / 2;
    stack[i] = levels.values[level];
  }
}
