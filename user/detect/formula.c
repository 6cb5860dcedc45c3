#include "detect/formula.h"

#include "detect/smt/smt.h"
#include "detect/window/sieve.h"

struct formula {
    const struct catalog *catalog;
    const struct predicate *predicate;
    int64_t epsilon_ns;
    struct timeline timeline;
};

int formula_new(const struct catalog *catalog, const struct predicate *predicate, int64_t epsilon_ns,
                bool shared_span, struct formula **formula, struct error *error)
{
    struct binding *binding;
    int status = binding_from_catalog(predicate, catalog, &binding, error);

    if (status)
        return status;
    binding_release(binding);
    *formula = NEW(struct formula);
    (*formula)->catalog = catalog;
    (*formula)->predicate = predicate;
    (*formula)->epsilon_ns = epsilon_ns;
    timeline_init(&(*formula)->timeline, predicate, catalog, shared_span);
    return 0;
}

void formula_push(struct formula *formula, const struct step_batch *batch)
{
    timeline_follow(&formula->timeline, formula->predicate, formula->catalog);
    timeline_push(&formula->timeline, batch->steps, batch->step_count);
}

int formula_write(struct formula *formula, FILE *out, struct error *error)
{
    struct binding *binding;
    struct window window = {0};
    int status = binding_from_catalog(formula->predicate, formula->catalog, &binding, error);

    if (status)
        return status;
    timeline_follow(&formula->timeline, formula->predicate, formula->catalog);
    fputs("; Satisfiable exactly when the predicate is true in a consistent snapshot of the trace.\n"
          "; Each n is one process's stamp, t the earliest clock, and each v a variable of a process.\n"
          "(set-info :smt-lib-version 2.6)\n",
          out);
    if (window_extract(&window, &formula->timeline, binding, TIME_MIN, TIME_MAX)) {
        struct smt *smt = smt_new();

        smt_write_paper(
            smt, &window,
            span_binding((struct span){TIME_MIN, TIME_MIN, TIME_MAX}, &formula->timeline, binding),
            formula->epsilon_ns, out);
        smt_free(smt);
    } else {
        fputs(
            "; No snapshot holds every start and no end.\n(set-logic QF_LIA)\n(assert false)\n(check-sat)\n",
            out);
    }
    window_free(&window);
    binding_release(binding);
    return 0;
}

void formula_free(struct formula *formula)
{
    if (!formula)
        return;
    timeline_free(&formula->timeline);
    free(formula);
}
