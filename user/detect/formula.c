#include "detect/formula.h"

#include "detect/detector.h"
#include "detect/smt/smt.h"
#include "detect/window/sieve.h"
#include "detect/window/view.h"

struct formula {
    const struct catalog *catalog;
    const struct predicate *predicate;
    int64_t epsilon_ns;
    struct timeline timeline;
    struct keys keys;
};

/* The windows of all keys are held at once. */
#define KEYS_TIMES_EVENTS_MAX (UINT64_C(1) << 24)

int formula_new(const struct catalog *catalog, const struct predicate *predicate, int64_t epsilon_ns,
                bool shared_span, struct formula **formula, struct error *error)
{
    struct binding *binding;
    int status = detector_check_epsilon(predicate, epsilon_ns, error)
                     ?: binding_from_catalog(predicate, catalog, &binding, error);

    if (status)
        return status;
    binding_release(binding);
    *formula = NEW(struct formula);
    (*formula)->catalog = catalog;
    (*formula)->predicate = predicate;
    (*formula)->epsilon_ns = epsilon_ns;
    timeline_init(&(*formula)->timeline, predicate, catalog, shared_span);
    (*formula)->keys.timeline = &(*formula)->timeline;
    return 0;
}

void formula_push(struct formula *formula, const struct step_batch *batch)
{
    timeline_follow(&formula->timeline, formula->catalog);
    timeline_push(&formula->timeline, batch->steps, batch->step_count);
    keys_push(&formula->keys, batch->steps, batch->step_count, 0);
}

/* One for each key, or the only one. False if there is no snapshot. */
static bool extract_windows(const struct formula *formula, const struct binding *binding,
                            struct window *windows, size_t count)
{
    struct view view = {0};
    bool exists = count > 0;

    for (size_t i = 0; i < count && exists; i++) {
        view_show(&view, &formula->keys, formula->predicate->free_key ? formula->keys.all.items[i] : NULL);
        exists = window_extract(&windows[i], &view.timeline, binding, TIME_MIN, TIME_MAX);
    }
    view_free(&view);
    return exists;
}

static void write_windows(const struct formula *formula, struct binding *binding, size_t count, FILE *out)
{
    const struct timeline *timeline = &formula->timeline;
    struct window *windows = NEW_ARRAY(struct window, count);
    struct paper_problem problem = {
        windows,
        count,
        span_binding((struct span){TIME_MIN, TIME_MIN, TIME_MAX}, timeline, binding),
        formula->epsilon_ns,
        timeline->first_ns,
        timeline->last_ns,
    };

    fputs("; Satisfiable exactly when the predicate is true in a consistent snapshot of the trace.\n"
          "; Each n is one process's stamp, t the earliest clock, and each v a variable of a process.\n",
          out);
    if (formula->predicate->duration_ns)
        fputs("; There must be such a snapshot for each t of the duration that begins at f.\n", out);
    fputs("(set-info :smt-lib-version 2.6)\n", out);
    if (extract_windows(formula, binding, windows, count)) {
        struct smt *smt = smt_new();

        smt_write_paper(smt, &problem, out);
        smt_free(smt);
    } else {
        fprintf(out, "; %s.\n(set-logic QF_LIA)\n(assert false)\n(check-sat)\n",
                count ? "No snapshot holds every start and no end" : "The trace has no key");
    }
    for (size_t i = 0; i < count; i++)
        window_free(&windows[i]);
    free(windows);
}

int formula_write(struct formula *formula, FILE *out, struct error *error)
{
    size_t count = formula->predicate->free_key ? formula->keys.all.count : 1;
    struct binding *binding;

    timeline_follow(&formula->timeline, formula->catalog);
    if (count > 1 &&
        count * timeline_census(&formula->timeline, TIME_MIN, TIME_MAX).events > KEYS_TIMES_EVENTS_MAX)
        return error_set(
            error, E2BIG,
            "the formula for %zu keys would be too large: keys times events may be 2^24 at most; "
            "name one key, as in held['orders']",
            count);

    int status = binding_from_catalog(formula->predicate, formula->catalog, &binding, error);

    if (status)
        return status;
    write_windows(formula, binding, count, out);
    binding_release(binding);
    return 0;
}

void formula_free(struct formula *formula)
{
    if (!formula)
        return;
    keys_free(&formula->keys);
    timeline_free(&formula->timeline);
    free(formula);
}
