// Sign flips of samples, centred in each stratum, as in nulls/flips.py.

// A sign for each matrix and sample, and a mean for each matrix, stratum and variable.
struct Flips { short* signs; short* means; int samples; int strata; int variables; };
// `members` lists the samples of each stratum, from its `starts`. `lines` has a row for each
// sample, and `counts` has the cells that are present in each stratum and variable, or 1.
struct Strata { const int* members; const int* starts; const short* lines; const int* counts; };

extern "C" __global__ void choose_signs(Flips flips, Streams streams) {
  for (int i = thread_index(); i < streams.count * flips.samples; i += thread_count())
    flips.signs[i] = word_draw(i % flips.samples, 0, i / flips.samples, streams) >> 31 ? -1 : 1;
}

// Neighbouring threads take neighbouring variables, so a warp reads each sample in one piece.
extern "C" __global__ void flipped_means(Flips flips, Strata strata, int matrices) {
  const int each = flips.strata * flips.variables;
  for (int i = thread_index(); i < matrices * each; i += thread_count()) {
    const int stratum = i % each / flips.variables, variable = i % flips.variables;
    const short* signs = flips.signs + i / each * flips.samples;
    const int count = strata.counts[i % each];
    int total = count / 2;
    for (int place = strata.starts[stratum]; place < strata.starts[stratum + 1]; ++place) {
      const int sample = strata.members[place];
      total += signs[sample] * strata.lines[sample * flips.variables + variable];
    }
    flips.means[i] = (short)(total / count - (total % count < 0));  // rounded down, as in NumPy
  }
}

extern "C" __global__ void flip(short* stack, Layout layout, Flips flips, const short* cells,
                                const short* present, const int* stratum_of) {
  for (int i = thread_index(); i < cell_count(layout); i += thread_count()) {
    const Cell cell = cell_at(i, layout);
    const int at = cell.row * layout.columns + cell.column;
    const int stratum = cell.b * flips.strata + stratum_of[cell.sample];
    stack[i] = (short)(flips.signs[cell.b * flips.samples + cell.sample] * cells[at] -
                       flips.means[stratum * flips.variables + cell.variable] * present[at]);
  }
}
