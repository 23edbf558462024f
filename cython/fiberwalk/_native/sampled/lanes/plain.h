/* The primitives of names.h in plain C, for any processor and compiler. */
#define WIDTH 1
#define KERNEL static inline
#define STAGE static

typedef double vec;
typedef int mask;
typedef uint64_t shorts; /* without operators */
typedef fw_rng generator;

KERNEL vec v_all(double x) { return x; }
KERNEL vec v_min(vec a, vec b) { return a < b ? a : b; }
KERNEL vec v_max(vec a, vec b) { return a > b ? a : b; }
KERNEL vec v_abs(vec a) { return fabs(a); }
KERNEL mask v_less(vec a, vec b) { return a < b; }
KERNEL vec v_select(mask m, vec yes, vec no) { return m ? yes : no; }
KERNEL vec v_count(vec count, mask m) { return count + m; }
KERNEL unsigned v_bits(mask m) { return (unsigned)m; }
KERNEL vec v_rough_inverse(vec a) { return 1 / a; }
KERNEL vec v_root_above(vec a) { return sqrt(a); }

KERNEL vec v_split(vec a, vec *exponent) {
    uint64_t bits;
    memcpy(&bits, &a, sizeof a);
    *exponent = (int)(bits >> 52) - 1023;
    bits = (bits & 0x000fffffffffffff) | 0x3ff0000000000000;
    memcpy(&a, &bits, sizeof a);
    return a;
}

KERNEL void v_pack(double *to, vec a, unsigned chosen) {
    (void)chosen;
    *to = a;
}

KERNEL vec v_lookup(const double *table, int size, vec index) {
    (void)size;
    return table[(int)index];
}

KERNEL vec v_from_shorts(const shorts *from, int quarter) {
    return (int)(*from >> (16 * quarter) & 0xffff);
}

KERNEL shorts s_from_doubles(const double *from) {
    shorts packed = 0;
    for (int k = 0; k < 4; k++) packed |= (shorts)(int)from[k] << (16 * k);
    return packed;
}

KERNEL generator v_open(const fw_work *work) {
    generator g = {work->streams[0][0], work->streams[1][0], work->streams[2][0],
                   work->streams[3][0]};
    return g;
}

KERNEL void v_close(fw_work *work, generator g) {
    work->streams[0][0] = g.a;
    work->streams[1][0] = g.b;
    work->streams[2][0] = g.c;
    work->streams[3][0] = g.counter;
}

KERNEL shorts s_random(generator *g) { return fw_next(g); }

KERNEL vec v_random(generator *g) {
    uint64_t bits = fw_next(g) >> 12 | 0x3ff0000000000000;
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}
