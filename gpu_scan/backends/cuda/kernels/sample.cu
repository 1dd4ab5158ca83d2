// The cells of a parametric calibration, by the inverse of their distribution function.

// A draw takes `values[i]` if i of the rising cutoffs are at or below it.
struct Levels { const short* values; const u64* cutoffs; int count; };

extern "C" __global__ void sample(short* stack, int cells, Levels levels, Streams streams) {
  for (int i = thread_index(); i < streams.count * cells; i += thread_count()) {
    const u64 draw = cell_draw(i % cells, 0, i / cells, streams);
    int level = 0;
    for (int span = levels.count; span > 1; span -= span / 2)
      if (levels.cutoffs[level + span / 2 - 1] <= draw) level += span / 2;
    stack[i] = levels.values[level];
  }
}
