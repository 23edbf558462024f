/* SFC64 in every element of a vector, for the paths whose compilers have vector operators. */
typedef uint64_t FW(words) __attribute__((vector_size(8 * WIDTH), may_alias));
typedef uint16_t shorts __attribute__((vector_size(8 * WIDTH), may_alias));

typedef struct {
    FW(words) a, b, c, counter;
} generator;

KERNEL generator v_open(const fw_work *work) {
    generator g = {*(const FW(words) *)work->streams[0], *(const FW(words) *)work->streams[1],
                   *(const FW(words) *)work->streams[2], *(const FW(words) *)work->streams[3]};
    return g;
}

KERNEL void v_close(fw_work *work, generator g) {
    *(FW(words) *)work->streams[0] = g.a;
    *(FW(words) *)work->streams[1] = g.b;
    *(FW(words) *)work->streams[2] = g.c;
    *(FW(words) *)work->streams[3] = g.counter;
}

KERNEL FW(words) FW(next)(generator *g) {
    FW(words) word = g->a + g->b + g->counter;
    g->counter += 1;
    g->a = g->b ^ (g->b >> 11);
    g->b = g->c + (g->c << 3);
    g->c = ((g->c << 24) | (g->c >> 40)) + word;
    return word;
}

KERNEL vec v_random(generator *g) { return (vec)(FW(next)(g) >> 12 | 0x3ff0000000000000); }
KERNEL shorts s_random(generator *g) { return (shorts)FW(next)(g); }
