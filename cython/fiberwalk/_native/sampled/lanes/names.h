/* Gives each path its own copy of a name: on the AVX2 path, v_min is fw_avx2_v_min.
 * Including this file a second time takes back the names that other code might use. */
#ifndef FW
#define FW_PASTE(path, name) fw_##path##_##name
#define FW_EXPAND(path, name) FW_PASTE(path, name)
#define FW(name) FW_EXPAND(FW_PATH, name)

/* Loops over the first `lanes` lanes, and names the vector of an array that begins at lane t. */
#define EACH_VECTOR(t) for (size_t t = 0; t < (size_t)lanes; t += WIDTH)
#define AT(array, t) (*(vec *)((array) + (t)))
#define UNROLLED _Pragma("GCC unroll 16")

#define vec FW(vec)                          /* WIDTH doubles, with the arithmetic operators */
#define mask FW(mask)                        /* the outcome of v_less */
#define shorts FW(shorts)                    /* 4 * WIDTH unsigned 16-bit integers */
#define flags FW(flags)                      /* the outcome of comparing shorts */
#define generator FW(generator)              /* WIDTH random streams, held in registers */
#define v_all FW(v_all)
#define v_min FW(v_min)
#define v_max FW(v_max)
#define v_abs FW(v_abs)
#define v_less FW(v_less)
#define v_select FW(v_select)
#define v_count FW(v_count)                  /* adds 1 where the mask is set */
#define v_bits FW(v_bits)                    /* a mask as the low bits of an integer */
#define v_rough_inverse FW(v_rough_inverse)  /* within 0.1% */
#define v_root_above FW(v_root_above)        /* within 0.1%, and never too small */
#define v_split FW(v_split)                  /* the mantissa in [1, 2), and the exponent */
#define v_pack FW(v_pack)                    /* stores the chosen elements first, in a whole vector */
#define v_lookup FW(v_lookup)                /* table[index], for a table of the given size */
#define v_open FW(v_open)                    /* loads the streams */
#define v_close FW(v_close)                  /* stores them */
#define v_random FW(v_random)                /* uniform on [1, 2) */
#define v_from_shorts FW(v_from_shorts)      /* one quarter of them */
#define s_from_doubles FW(s_from_doubles)
#define s_random FW(s_random)
#define s_high FW(s_high)                    /* the high half of a product */
#define s_any FW(s_any)
#define s_saturate FW(s_saturate)            /* a sum that stops at 0xffff */
#define s_equal FW(s_equal)
#define s_above FW(s_above)                  /* for numbers below 2^15 */
#define s_select FW(s_select)
#define s_lower FW(s_lower)                  /* subtracts 1 where the flag is set */
#else
#undef FW
#undef EACH_VECTOR
#undef AT
#undef UNROLLED
#undef vec
#undef mask
#undef shorts
#undef flags
#undef generator
#endif
