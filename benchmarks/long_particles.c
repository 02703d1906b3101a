/* A rejection-free loop for long particles with a rate for each site, on one thread.
 *
 *   cc -O3 -march=native long_particles.c -o long_particles
 *   ./long_particles T alpha footprint < rates
 *
 * A binary tree holds the rate of every move that is possible now, so a hop costs log N steps. It prints hops per
 * CPU second and the mean current, as JSON. It has a cheap generator, no observables and no draws for waiting times.
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { MOST = 1 << 16 };

static uint64_t weyl = 1;
static inline double uniform(void) {
    uint64_t z = weyl += 0x9e3779b97f4a7c15u;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
    return ((z ^ z >> 27) * 0x94d049bb133111ebu >> 11) * 0x1p-53;
}

static int leaves = 1;
static int64_t rate[MOST], tree[2 * MOST]; /* in fixed point, so that no sum drifts. Bond 0 is the entry. */
static uint8_t tau[2 * MOST];

static inline void add(int bond, int64_t change) {
    for (int node = leaves + bond; node; node >>= 1) tree[node] += change;
}

int main(int argc, char **argv) {
    if (argc != 4) return fprintf(stderr, "usage: long_particles T alpha footprint < rates\n"), 2;
    const double T = atof(argv[1]), unit = 0x1p32;
    const int length = atoi(argv[3]);
    int N = 0;
    rate[0] = atof(argv[2]) * unit;
    for (double each; N + 1 < MOST && scanf("%lf", &each) == 1;) rate[++N] = each * unit;
    if (N <= length) return fprintf(stderr, "the chain must be longer than a particle\n"), 2;
    while (leaves <= N) leaves *= 2;
    add(0, rate[0]);

    long hops = 0;
    const clock_t start = clock();
    for (double t = 0; t < T; hops++) {
        t += unit / tree[1];
        int64_t left = uniform() * tree[1];
        int node = 1;
        while (node < leaves) {
            const int goes_right = left >= tree[2 * node];
            left -= tree[2 * node] & -goes_right;
            node = 2 * node + goes_right;
        }
        const int x = node - leaves;
        add(x, -rate[x]);
        tau[x] = 0;
        if (x < N) {
            tau[x + 1] = 1;
            if (!tau[x + 1 + length]) add(x + 1, rate[x + 1]);
        }
        if (x == length || (x > length && tau[x - length])) add(x - length, rate[x - length]);
    }
    const double seconds = (double)(clock() - start) / CLOCKS_PER_SEC;
    printf("{\"hops_per_second\": %.4g, \"current\": %.5f}\n", hops / seconds, hops / ((N + 1) * T));
}
