// Fisher-Yates in parallel. The reasoning is that of `shuffled_slots` in nulls/shuffle.py.

// For each matrix and slot, a linked list of the slots that drew it, and the one that it drew.
struct Lists { int* head; int* next; int* partner; const int* group_start; int slots; };
// The observed matrix, and the place in it of each slot.
struct Deck { const short* cells; const int* cell_of_slot; int cell_count; };

// Uniform on the slots from the start of this one's group to itself.
INLINE int partner_of(int slot, int start, int stream, int b, const Streams& streams) {
  const u64 draw = cell_draw(slot, stream, b, streams), choices = slot - start + 1;
  return start + (int)(((draw >> 32) * choices + ((draw & 0xffffffffu) * choices >> 32)) >> 32);
}

// First half: put the slot on its partner's list. `head` began filled with -1. The order within
// a list depends on scheduling; `source_of` takes only maxima over it.
INLINE void link(int slot, int stream, int b, const Lists& lists, const Streams& streams) {
  const int base = b * lists.slots;
  const int partner = partner_of(slot, lists.group_start[slot], stream, b, streams);
  lists.partner[base + slot] = partner;
  lists.next[base + slot] = atomicExch(&lists.head[base + partner], slot);
}

// Second half: the slot whose value the sequential shuffle leaves in this one.
INLINE int source_of(int slot, int b, const Lists& lists) {
  const int base = b * lists.slots;
  int source = -1, holder = slot, before = lists.slots;
  while (true) {
    for (int drawer = lists.head[base + holder]; drawer >= 0; drawer = lists.next[base + drawer])
      if (drawer < before && drawer > source) source = drawer;
    if (source >= 0) return source;
    before = holder;
    holder = lists.partner[base + holder];
  }
}

extern "C" __global__ void link_partners(Lists lists, Streams streams) {
  for (int i = thread_index(); i < streams.count * lists.slots; i += thread_count())
    link(i % lists.slots, 0, i / lists.slots, lists, streams);
}

extern "C" __global__ void deal(short* stack, Deck deck, Lists lists, Streams streams) {
  for (int i = thread_index(); i < streams.count * lists.slots; i += thread_count()) {
    const int b = i / lists.slots, slot = i - b * lists.slots;
    const int source = source_of(slot, b, lists);
    stack[b * deck.cell_count + deck.cell_of_slot[slot]] = deck.cells[deck.cell_of_slot[source]];
  }
}
