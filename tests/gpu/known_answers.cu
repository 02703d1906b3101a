// Replaces each block's counter and key with Philox's four words.
extern "C" __global__ void __launch_bounds__(WARP) known_answers(i64* memory, i64* table, i64 budget) {
    i64* line = memory + 6 * blockIdx.x;
    __shared__ Keys keys;
    expand_key(keys, line + 4);
    barrier();
    if (thread() != 0) return;
    const Words words = philox({(u32)line[0], (u32)line[1], (u32)line[2], (u32)line[3]}, keys);
    for (int index = 0; index < 4; index++) line[index] = words.at(index);
}
