// Choices of the cases, as in nulls/controls.py. `link_partners` has shuffled the samples.

struct Cases { const int* sample_of_slot; const int* slot_of_case; int count; };

extern "C" __global__ void choose_cases(int* chosen, Cases cases, Lists lists, Streams streams) {
  for (int i = thread_index(); i < streams.count * cases.count; i += thread_count()) {
    const int slot = cases.slot_of_case[i % cases.count];
    chosen[i] = cases.sample_of_slot[source_of(slot, i / cases.count, lists)];
  }
}

// `pool` has all the samples, on the same axis as in the stack.
extern "C" __global__ void gather_cases(short* stack, Layout layout, const int* chosen,
                                        const short* pool, int samples) {
  const int cases = layout.samples_are_rows ? layout.rows : layout.columns;
  for (int i = thread_index(); i < cell_count(layout); i += thread_count()) {
    const Cell cell = cell_at(i, layout);
    const int sample = chosen[cell.b * cases + cell.sample];
    stack[i] = pool[layout.samples_are_rows ? sample * layout.columns + cell.column
                                            : cell.row * samples + sample];
  }
}
