#define WIDTH 2
#define TARGET
/* Where the processor cannot fuse, the C library does it, slowly but to the same bits. */
#define FUSED(a, b, c) ((Vector){fma(a[0], b[0], c[0]), fma(a[1], b[1], c[1])})
#define ALL_OF(truths) (truths[0] & truths[1] & truths[2] & truths[3])
#define WIDEN(address) ((Vector){value_at(address, FLOAT32), value_at(address + 4, FLOAT32)})
#define UNZIP(a, b, c, x, y, z) x = (Vector){a[0], b[1]}, y = (Vector){a[1], c[0]}, z = (Vector){b[0], c[1]}
#include "sums.h"

#include "cuts.h"

const Build baseline_build = {"baseline", sum_entry, cells_entry, bin_entry, molecules_entry, clusters_entry};
