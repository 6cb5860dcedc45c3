#include "order/hull.h"

#include <stdbool.h>

enum {
    GATHERED_MAX = 64
};

static int by_x_then_y(const void *left, const void *right)
{
    const struct point *a = left;
    const struct point *b = right;

    return a->x != b->x ? (a->x > b->x) - (a->x < b->x) : (a->y > b->y) - (a->y < b->y);
}

static bool turns_left(struct point a, struct point b, struct point c)
{
    return ((long double)b.x - a.x) * ((long double)c.y - a.y) >
           ((long double)b.y - a.y) * ((long double)c.x - a.x);
}

void hull_reduce(struct hull *hull)
{
    struct point *points = hull->points.items;
    size_t count = 0;

    if (!hull->points.count)
        return;
    qsort(points, hull->points.count, sizeof(*points), by_x_then_y);
    for (size_t i = 0; i < hull->points.count; i++) {
        if (count && points[count - 1].x == points[i].x)
            continue;
        while (count >= 2 && !turns_left(points[count - 2], points[count - 1], points[i]))
            count--;
        points[count++] = points[i];
    }
    hull->points.count = hull->reduced_count = count;
}

void hull_add(struct hull *hull, struct point point)
{
    ARRAY_PUSH(hull->points, point);
    if (hull->points.count >= 2 * hull->reduced_count + GATHERED_MAX)
        hull_reduce(hull);
}
