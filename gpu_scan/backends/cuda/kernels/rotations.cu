// Rotations of the columns and then of the rows, as in nulls/rotations.py, in one gather.

// The lines of one axis. Each is cut into parts at `bounds`, and each part has its own offset in
// each matrix. With no parts, the lines do not turn.
struct Turns { int* offsets; const int* bounds; const int* part_of; int lines; int parts; };

extern "C" __global__ void choose_offsets(Turns turns, int axis, Streams streams) {
  const int each = turns.lines * turns.parts;
  for (int i = thread_index(); i < streams.count * each; i += thread_count()) {
    const int part = i % turns.parts, span = turns.bounds[part + 1] - turns.bounds[part];
    turns.offsets[i] = share_of(word_draw(i % each, axis, i / each, streams), span);
  }
}

INLINE int place_before(int place, int line, int b, const Turns& turns) {
  if (!turns.parts) return place;
  const int part = turns.part_of[place], end = turns.bounds[part + 1];
  const int source = place + turns.offsets[(b * turns.lines + line) * turns.parts + part];
  return source < end ? source : source - end + turns.bounds[part];
}

extern "C" __global__ void rotate(short* stack, Layout layout, const short* hub, Turns rows,
                                  Turns columns) {
  for (int i = thread_index(); i < cell_count(layout); i += thread_count()) {
    const Cell cell = cell_at(i, layout);
    const int column = place_before(cell.column, cell.row, cell.b, rows);
    stack[i] = hub[place_before(cell.row, column, cell.b, columns) * layout.columns + column];
  }
}
