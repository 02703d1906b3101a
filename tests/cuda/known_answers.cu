// Replaces each block's counter and key with Philox's four words.
extern "C" __global__ void __launch_bounds__(WARP) known_answers(i64* memory, i64* table, i64 budget) {
    i64* line = memory + 6 * blockIdx.x;
    if (thread() != 0) return;
    const Words words = philox({(u32)line[0], (u32)line[1], (u32)line[2], (u32)line[3]}, (u32)line[4], (u32)line[5]);
    for (int index = 0; index < 4; index++) line[index] = words.at(index);
}
