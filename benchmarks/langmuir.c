/* The loop a specialist would write by hand for the open TASEP with attachment and detachment, one thread.
 *
 *   cc -O3 -march=native langmuir.c -o langmuir
 *   ./langmuir L T alpha beta attach detach
 *
 * Prints site-time per CPU second (L * T / seconds) and the mean current, as JSON.
 * It gets every benefit of the doubt: one cheap draw for each attempt, no observables and no waiting times.
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static uint64_t weyl = 1;
static inline uint64_t draw(void) {
    uint64_t z = weyl += 0x9e3779b97f4a7c15u;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
    return (z ^ z >> 27) * 0x94d049bb133111ebu;
}

int main(int argc, char **argv) {
    if (argc != 7) return fprintf(stderr, "usage: langmuir L T alpha beta attach detach\n"), 2;
    int L = atoi(argv[1]);
    double T = atof(argv[2]), on = atof(argv[5]), off = atof(argv[6]);
    double top = 1 + (on > off ? on : off), scale = 0x1p32 / top;
    uint64_t hop = scale, alpha = atof(argv[3]) * scale, beta = atof(argv[4]) * scale;
    uint64_t attach = (1 + on) * scale, detach = (1 + off) * scale;
    uint8_t *tau = calloc(L + 1, 1); /* the sites 1..L-1 */
    long hops = 0;
    clock_t start = clock();
    for (long left = T * L * top; left > 0; left--) {
        uint64_t r = draw(), u = (uint32_t)r;
        int b = (r >> 32) * L >> 32;
        if (u >= hop) {
            if (b < L - 1 && u < (tau[b + 1] ? detach : attach)) tau[b + 1] ^= 1;
        } else if (b == 0) {
            if (!tau[1] && u < alpha) tau[1] = 1, hops++;
        } else if (b == L - 1) {
            if (tau[b] && u < beta) tau[b] = 0, hops++;
        } else if (tau[b] && !tau[b + 1]) {
            tau[b] = 0, tau[b + 1] = 1, hops++;
        }
    }
    double seconds = (double)(clock() - start) / CLOCKS_PER_SEC;
    printf("{\"site_time_per_second\": %.4g, \"current\": %.5f}\n", L * T / seconds, hops / (L * T));
}
