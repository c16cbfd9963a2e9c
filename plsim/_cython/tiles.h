/* Products of narrow matrices, on which BLAS spends most of its time in packing.
 *
 * Rows are `width` values apart, a multiple of four. They come in multiples of eight.
 * On x86-64 each product is compiled twice, and the processor is asked which it can run,
 * so a wheel needs no special flags. Compilers without vector types leave all to BLAS.
 */
#ifdef __GNUC__
#define WIDEST_TILED 32
#define ALWAYS_INLINE static inline __attribute__((always_inline))
typedef double four __attribute__((vector_size(32), aligned(8), may_alias));

/* total += sign * rows' rows, in the tiles on and above the diagonal. */
ALWAYS_INLINE void gram_body(
    double *total, const double *rows, int count, int width, double sign
) {
    for (int i = 0; i < width; i += 4)
        for (int j = i; j < width; j += 4) {
            four sums[2][4] = {{{0}}}; /* two sets, so that no addition waits */
            for (const double *row = rows; row < rows + count * width; row += 2 * width)
                for (int r = 0; r < 2; r++)
                    for (int k = 0; k < 4; k++)
                        sums[r][k] +=
                            row[r * width + i + k] * *(const four *)(row + r * width + j);
            for (int k = 0; k < 4; k++)
                *(four *)(total + (i + k) * width + j) += sign * (sums[0][k] + sums[1][k]);
        }
}

/* out = rows matrix. The rows of both `matrix` and `out` are `wide` values apart. */
ALWAYS_INLINE void product_body(
    double *out, const double *rows, const double *matrix, int count, int width, int wide
) {
    for (int i = 0; i < count; i += 8)
        for (int j = 0; j < wide; j += 4) {
            four sums[8] = {{0}};
            for (int k = 0; k < width; k++)
                for (int r = 0; r < 8; r++)
                    sums[r] +=
                        rows[(i + r) * width + k] * *(const four *)(matrix + k * wide + j);
            for (int r = 0; r < 8; r++)
                *(four *)(out + (i + r) * wide + j) = sums[r];
        }
}

#ifdef __x86_64__
#define FOR_AVX2 static __attribute__((target("avx2,fma")))
#define HAS_AVX2 (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#else
#define FOR_AVX2 static
#define HAS_AVX2 0
#endif

FOR_AVX2 void gram_avx2(double *t, const double *r, int n, int w, double sign) {
    gram_body(t, r, n, w, sign);
}

FOR_AVX2 void product_avx2(double *o, const double *r, const double *m, int n, int w, int q) {
    product_body(o, r, m, n, w, q);
}

#define tiled_gram(...) (HAS_AVX2 ? gram_avx2(__VA_ARGS__) : gram_body(__VA_ARGS__))
#define tiled_product(...) \
    (HAS_AVX2 ? product_avx2(__VA_ARGS__) : product_body(__VA_ARGS__))
#else
#define WIDEST_TILED 0
#define tiled_gram(...) ((void)0)
#define tiled_product(...) ((void)0)
#endif
