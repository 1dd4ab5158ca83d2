// Rotations of the columns and then of the rows, as in nulls/rotations.py, in one pass.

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

// Where a line's cell comes from, if WAY is 1; and where it goes, if WAY is -1.
template <int WAY>
INLINE int turned(int place, int line, int b, const Turns& turns) {
  if (!turns.parts) return place;
  const int part = turns.part_of[place], start = turns.bounds[part], end = turns.bounds[part + 1];
  const int moved = place + WAY * turns.offsets[(b * turns.lines + line) * turns.parts + part];
  return (WAY > 0 ? moved < end : moved >= start) ? moved : moved - WAY * (end - start);
}

// `hub` is transposed. A block reads a tile down its turned columns and writes it along its turned
// rows, so that both are runs of consecutive addresses.
extern "C" __global__ void rotate(short* stack, Layout layout, const short* hub, Turns rows,
                                  Turns columns) {
  constexpr int SIDE = 32;
  __shared__ int turning[SIDE][SIDE + 1];  // the spare column avoids bank conflicts
  const int down = (layout.rows + SIDE - 1) / SIDE, across = (layout.columns + SIDE - 1) / SIDE;
  const int lane = threadIdx.x % SIDE, warp = threadIdx.x / SIDE, warps = blockDim.x / SIDE;
  for (int t = blockIdx.x; t < layout.count * down * across; t += gridDim.x) {
    const int b = t / across / down, top = t / across % down * SIDE, left = t % across * SIDE;
    const int height = min(SIDE, layout.rows - top), width = min(SIDE, layout.columns - left);
    if (lane < height)
      for (int c = warp; c < width; c += warps)
        turning[lane][c] = hub[(left + c) * layout.rows + turned<1>(top + lane, left + c, b, columns)];
    __syncthreads();  // the columns are turned
    if (lane < width)
      for (int r = warp; r < height; r += warps) {
        const int column = turned<-1>(left + lane, top + r, b, rows);
        stack[(b * layout.rows + top + r) * layout.columns + column] = (short)turning[r][lane];
      }
    __syncthreads();  // the rows are written
  }
}
