/* The lower convex hull of a stream of points (Andrew's monotone chain, redone whenever enough points have
 * gathered). A line lies below all the points exactly if it lies below these. A zeroed hull is empty. */
#pragma once

#include "base/array.h"

#include <stdint.h>

struct point {
    int64_t x, y;
};

struct hull {
    ARRAY(struct point) points;
    size_t reduced_count;
};

void hull_add(struct hull *hull, struct point point);

/* Leaves only the hull's own points, by rising x. */
void hull_reduce(struct hull *hull);
