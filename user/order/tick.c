#include "order/tick.h"

#include "base/nanos.h"

#include <sys/param.h>

enum {
    /* So many gaps are unlikely to agree by chance. */
    GAPS_ENOUGH = 16,
    /* Windows' timer interrupt, the slowest in common use. */
    INTERRUPT_PERIOD_MAX_NS = 16 * MILLISECOND,
};

static uint64_t gcd(uint64_t a, uint64_t b)
{
    while (b) {
        uint64_t rest = a % b;

        a = b;
        b = rest;
    }
    return a;
}

static uint64_t distance(int64_t a, int64_t b)
{
    return (uint64_t)MAX(a, b) - (uint64_t)MIN(a, b);
}

static bool is_near(uint64_t gap_ns, uint64_t least_ns)
{
    return gap_ns - least_ns <= least_ns / 8;
}

static void add_far(struct tick_gauge *gauge, uint64_t gap_ns)
{
    gauge->far_least_ns = gauge->far_least_ns ? MIN(gauge->far_least_ns, gap_ns) : gap_ns;
}

static void add_gap(struct tick_gauge *gauge, uint64_t gap_ns)
{
    gauge->gap_divisor_ns = gcd(gap_ns, gauge->gap_divisor_ns);
    if (!gauge->gaps++ || gap_ns < gauge->least_gap_ns) {
        gauge->least_gap_ns = gap_ns;
        if (gauge->near_count && !is_near(gauge->near_most_ns, gap_ns)) {
            add_far(gauge, gauge->near_most_ns);
            gauge->near_most_ns = gauge->near_count = 0;
        }
    }
    if (is_near(gap_ns, gauge->least_gap_ns)) {
        gauge->near_most_ns = MAX(gauge->near_most_ns, gap_ns);
        gauge->near_count++;
    } else {
        add_far(gauge, gap_ns);
    }
}

void tick_gauge_add(struct tick_gauge *gauge, int64_t stamp_ns)
{
    if (gauge->started && stamp_ns == gauge->last_ns)
        gauge->repeats++;
    else if (gauge->started)
        add_gap(gauge, distance(stamp_ns, gauge->last_ns));
    gauge->stamp_divisor_ns = gcd(distance(stamp_ns, 0), gauge->stamp_divisor_ns);
    gauge->last_ns = stamp_ns;
    gauge->started = true;
}

/* Such a clock has uneven ticks, which share no divisor. It stands still, or moves by about a whole number of
 * them, so no gap is a little over one. */
static bool moves_at_interrupts(const struct tick_gauge *gauge)
{
    return gauge->repeats >= GAPS_ENOUGH && gauge->near_count >= GAPS_ENOUGH &&
           gauge->near_most_ns <= INTERRUPT_PERIOD_MAX_NS &&
           (!gauge->far_least_ns || gauge->far_least_ns >= gauge->least_gap_ns * 3 / 2);
}

int64_t tick_gauge_shown_ns(const struct tick_gauge *gauge)
{
    /* Whatever makes the ticks uneven, such as rounding, is added once more. */
    if (moves_at_interrupts(gauge))
        return (int64_t)(2 * gauge->near_most_ns - gauge->least_gap_ns);
    return gauge->gaps < GAPS_ENOUGH ? 1 : (int64_t)MIN(gauge->gap_divisor_ns, (uint64_t)SECOND);
}

int64_t tick_gauge_suggested_ns(const struct tick_gauge *gauge)
{
    int64_t unit_ns = SECOND;

    while (gauge->stamp_divisor_ns % (uint64_t)unit_ns)
        unit_ns /= 10;
    return MAX(unit_ns, tick_gauge_shown_ns(gauge));
}
