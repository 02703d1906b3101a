/* The loop a specialist would write by hand for a zero-range ring with the rate 1 + B / m, one thread.
 *
 *   cc -O3 -march=native zero_range.c -o zero_range
 *   ./zero_range L T density B
 *
 * Prints site-time per CPU second (L * T / seconds) and the mean current, as JSON.
 * It gets every benefit of the doubt: one cheap draw for each attempt, a table of thresholds in place of a
 * division, no observables and no waiting times.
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
    if (argc != 5) return fprintf(stderr, "usage: zero_range L T density B\n"), 2;
    int L = atoi(argv[1]), N = atof(argv[3]) * L;
    double T = atof(argv[2]), B = atof(argv[4]);
    int *tau = calloc(L, sizeof *tau);
    uint64_t *threshold = calloc(N + 1, sizeof *threshold);
    for (int m = 1; m <= N; m++) {
        threshold[m] = (1 + B / m) / (1 + B) * 0x1p32;
        tau[m % L]++;
    }
    long hops = 0;
    clock_t start = clock();
    for (long left = T * L * (1 + B); left > 0; left--) {
        uint64_t r = draw();
        int site = (r >> 32) * L >> 32;
        if ((uint32_t)r < threshold[tau[site]]) tau[site]--, tau[site + 1 < L ? site + 1 : 0]++, hops++;
    }
    double seconds = (double)(clock() - start) / CLOCKS_PER_SEC;
    printf("{\"site_time_per_second\": %.4g, \"current\": %.5f}\n", L * T / seconds, hops / (L * T));
}
