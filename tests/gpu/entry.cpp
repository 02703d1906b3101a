// Follows the kernels' source. As a library it launches on the caller's memory. As a program, which the
// sanitizers need, it answers launches that arrive on stdin.

extern "C" long long emulate(const char* name, int blocks, int threads, int shared_bytes, int order,
                             void** arguments) {
    const emulator::Kernel kernel = name[0] == 'p'   ? passage_engine::passage
                                    : name[0] == 'c' ? cavity_engine::cavity
                                    : name[0] == 's' ? sequential_engine::sequential
                                    : name[0] == 'b' ? bundle_engine::bundle
                                    : name[0] == 'v' ? variates
                                    : name[0] == 't' ? textbook
                                                     : known_answers;
    return emulator::launch(kernel, blocks, threads, shared_bytes, order, arguments);
}

int main() {
    struct {
        i64 initial, blocks, threads, shared_bytes, order, budget, words[2];
    } request;
    while (std::fread(&request, sizeof request, 1, stdin) == 1) {
        i64* arrays[2];
        for (int index : {0, 1}) {
            arrays[index] = (i64*)std::malloc(8 * request.words[index]);
            if (!std::fread(arrays[index], 8 * request.words[index], 1, stdin)) return 1;
        }
        const char name = request.initial;
        void* arguments[] = {arrays, arrays + 1, &request.budget};
        emulate(&name, request.blocks, request.threads, request.shared_bytes, request.order, arguments);
        for (int index : {0, 1}) {
            std::fwrite(arrays[index], 8, request.words[index], stdout);
            std::free(arrays[index]);
        }
        std::fflush(stdout);
    }
}
