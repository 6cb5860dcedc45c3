#include "detect/smt/session.h"

#include <limits.h>
#include <sys/param.h>

enum {
    /* A context keeps every term that was made in it, so it is replaced after this many assertions. */
    LOAD_MAX = 100000,
};

struct smt *smt_new(void)
{
    struct smt *smt = NEW(struct smt);

    pthread_mutex_init(&smt->lock, NULL);
    smt->deadline_ns = TIME_MAX;
    return smt;
}

void smt_begin(struct smt *smt, int64_t timeout_ns)
{
    smt->deadline_ns = timeout_ns ? time_add(time_now(CLOCK_MONOTONIC), timeout_ns) : TIME_MAX;
    smt->calls = 0;
}

bool smt_expired(const struct smt *smt)
{
    return smt->interrupted || time_now(CLOCK_MONOTONIC) >= smt->deadline_ns;
}

uint64_t smt_calls(const struct smt *smt)
{
    return smt->calls;
}

static void drop_context(struct smt *smt)
{
    if (smt->incremental)
        Z3_solver_dec_ref(smt->z3, smt->incremental);
    if (smt->z3)
        Z3_del_context(smt->z3);
    smt->incremental = NULL;
    smt->z3 = NULL;
}

void session_open(struct smt *smt)
{
    smt->load += smt->assertions.count;
    smt->constants.count = smt->assertions.count = 0;
    if (smt->z3 && smt->load < LOAD_MAX)
        return;

    Z3_config config = Z3_mk_config();

    pthread_mutex_lock(&smt->lock);
    drop_context(smt);
    smt->z3 = Z3_mk_context(config);
    pthread_mutex_unlock(&smt->lock);
    Z3_del_config(config);
    if (!smt->z3)
        alloc_failed();
    Z3_set_error_handler(smt->z3, NULL);
    smt->integer = Z3_mk_int_sort(smt->z3);
    smt->boolean = Z3_mk_bool_sort(smt->z3);
    smt->load = 0;
}

Z3_ast session_constant(struct smt *smt, char letter, Z3_sort sort)
{
    char name[32];

    snprintf(name, sizeof(name), "%c%zu", letter, smt->constants.count);
    ARRAY_PUSH(smt->constants, Z3_mk_const(smt->z3, Z3_mk_string_symbol(smt->z3, name), sort));
    return ARRAY_LAST(smt->constants);
}

Z3_ast session_number(struct smt *smt, wide value)
{
    char digits[48], *at = digits + sizeof(digits);
    unsigned __int128 magnitude = value < 0 ? -(unsigned __int128)value : (unsigned __int128)value;

    if (value == (int64_t)value && value != INT64_MIN)
        return Z3_mk_int64(smt->z3, (int64_t)value, smt->integer);
    *--at = '\0';
    for (; magnitude; magnitude /= 10)
        *--at = (char)('0' + (int)(magnitude % 10));
    if (value < 0)
        *--at = '-';
    return Z3_mk_numeral(smt->z3, at, smt->integer);
}

static void set_parameters(struct smt *smt, Z3_solver solver, int64_t left_ns)
{
    Z3_context z3 = smt->z3;
    Z3_params parameters = Z3_mk_params(z3);

    Z3_params_inc_ref(z3, parameters);
    /* Signals are the caller's. */
    Z3_params_set_bool(z3, parameters, Z3_mk_string_symbol(z3, "ctrl_c"), false);
    Z3_params_set_uint(z3, parameters, Z3_mk_string_symbol(z3, "timeout"),
                       (unsigned)MIN(left_ns / MILLISECOND + 1, UINT_MAX));
    Z3_solver_set_params(z3, solver, parameters);
    Z3_params_dec_ref(z3, parameters);
}

static bool read_model(Z3_context z3, Z3_solver solver, const Z3_ast *queried, size_t count, bool *truths)
{
    Z3_model model = Z3_solver_get_model(z3, solver);
    size_t done = 0;

    if (!model)
        return false;
    Z3_model_inc_ref(z3, model);
    for (Z3_ast value; done < count && Z3_model_eval(z3, model, queried[done], true, &value); done++)
        truths[done] = Z3_get_bool_value(z3, value) == Z3_L_TRUE;
    Z3_model_dec_ref(z3, model);
    return done == count;
}

static enum outcome check(struct smt *smt, Z3_solver solver, const Z3_ast *queried, size_t count,
                          bool *truths)
{
    Z3_context z3 = smt->z3;

    ARRAY_FOR_EACH (assertion, smt->assertions) {
        Z3_solver_assert(z3, solver, *assertion);
        if (Z3_get_error_code(z3) != Z3_OK)
            return OUTCOME_UNDECIDED;
    }

    Z3_lbool result = Z3_solver_check(z3, solver);

    if (result == Z3_L_FALSE)
        return OUTCOME_NONE;
    return result == Z3_L_TRUE && read_model(z3, solver, queried, count, truths) ? OUTCOME_FOUND
                                                                                 : OUTCOME_UNDECIDED;
}

enum outcome session_solve(struct smt *smt, bool thorough, const Z3_ast *queried, size_t count, bool *truths)
{
    Z3_context z3 = smt->z3;
    int64_t left_ns = time_sub(smt->deadline_ns, time_now(CLOCK_MONOTONIC));
    Z3_solver solver = thorough ? NULL : smt->incremental;
    bool fresh = !solver;

    if (smt_expired(smt))
        return OUTCOME_UNDECIDED;
    if (fresh) {
        solver = thorough ? Z3_mk_solver(z3) : Z3_mk_simple_solver(z3);
        Z3_solver_inc_ref(z3, solver);
    }
    if (fresh || smt->limited || smt->deadline_ns != TIME_MAX)
        set_parameters(smt, solver, left_ns);
    if (!thorough) {
        smt->limited = smt->deadline_ns != TIME_MAX;
        smt->incremental = solver;
        Z3_solver_push(z3, solver);
    }
    smt->calls++;

    enum outcome outcome = check(smt, solver, queried, count, truths);

    if (thorough)
        Z3_solver_dec_ref(z3, solver);
    else if (outcome != OUTCOME_UNDECIDED)
        Z3_solver_pop(z3, solver, 1);
    /* A context that was stopped midway is not used again. */
    if (outcome == OUTCOME_UNDECIDED)
        smt->load = LOAD_MAX;
    return outcome;
}

void session_write(const struct smt *smt, const char *logic, FILE *out)
{
    Z3_context z3 = smt->z3;

    Z3_set_ast_print_mode(z3, Z3_PRINT_SMTLIB2_COMPLIANT);
    fprintf(out, "(set-logic %s)\n", logic);
    ARRAY_FOR_EACH (constant, smt->constants) {
        bool boolean = Z3_is_eq_sort(z3, Z3_get_sort(z3, *constant), smt->boolean);

        fprintf(out, "(declare-const %s %s)\n", Z3_ast_to_string(z3, *constant), boolean ? "Bool" : "Int");
    }
    ARRAY_FOR_EACH (assertion, smt->assertions)
        fprintf(out, "(assert %s)\n", Z3_ast_to_string(z3, *assertion));
    fputs("(check-sat)\n", out);
}

void smt_interrupt(struct smt *smt)
{
    smt->interrupted = true;
    pthread_mutex_lock(&smt->lock);
    if (smt->z3)
        Z3_interrupt(smt->z3);
    pthread_mutex_unlock(&smt->lock);
}

void smt_free(struct smt *smt)
{
    drop_context(smt);
    pthread_mutex_destroy(&smt->lock);
    ARRAY_FREE(smt->constants);
    ARRAY_FREE(smt->assertions);
    free(smt);
}
