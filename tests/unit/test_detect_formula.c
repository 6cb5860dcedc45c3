/* The exported formula, as the z3 and cvc5 programs read it, against brute force. */
#include "support/unit.h"

#include "support/toy.h"

#include "base/nanos.h"
#include "detect/formula.h"

#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    LATENT_CASES = 16
};

static const char *const PREDICATES[] = {
    "all(v && w >= 0)",
    "count(v) == 3 || -p1.w > 0 && p2.v",
    "exists(a, b: a.v && b.v && a.w - b.w == 2)",
    "max(w) - min(w) > 3",
    "sum(w) * sum(v) >= 9 && p1.w * p2.w != 1",
    "sum(w) * sum(w) == 4 && any(!v)",
};

/* Returns the program's first line. */
static void solve(char *const words[], FILE *formula, char *line, int size)
{
    posix_spawn_file_actions_t actions;
    FILE *output = tmpfile();
    pid_t child;
    int status;

    require(output, "no temporary file");
    assert_int_equal(lseek(fileno(formula), 0, SEEK_SET), 0);
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, fileno(formula), STDIN_FILENO);
    posix_spawn_file_actions_adddup2(&actions, fileno(output), STDOUT_FILENO);
    require(!posix_spawnp(&child, words[0], &actions, NULL, words, environ), "%s is not installed", words[0]);
    posix_spawn_file_actions_destroy(&actions);
    assert_int_equal(waitpid(child, &status, 0), child);
    rewind(output);
    require(fgets(line, size, output), "%s said nothing", words[0]);
    fclose(output);
}

static void check_verdict(const struct toy *toy, const struct predicate *predicate, int64_t epsilon_ns,
                          bool violated)
{
    char *const solvers[][5] = {{"z3", "-in", "-T:60"},
                                {"cvc5", "--lang=smt2", "--strict-parsing", "--tlimit=60000"}};
    struct step_batch batch = toy_batch(toy, 0, toy->events.count);
    struct formula *formula;
    struct error error;
    FILE *file = tmpfile();
    char line[256];

    require(file, "no temporary file");
    assert_ok(formula_new(&toy->catalog, predicate, epsilon_ns, false, &formula, &error), &error);
    formula_push(formula, &batch);
    assert_ok(formula_write(formula, file, &error), &error);
    assert_int_equal(fflush(file), 0);
    for (size_t i = 0; i < COUNT_OF(solvers); i++) {
        solve(solvers[i], file, line, sizeof(line));
        require(!strcmp(line, violated ? "sat\n" : "unsat\n"), "on '%s', %s says %s",
                predicate_text(predicate), solvers[i][0], line);
    }
    fclose(file);
    formula_free(formula);
    free((struct step *)batch.steps);
}

TEST(the_formula_is_satisfiable_from_the_margin_on)
{
    size_t latent = 0;

    /* Few seeds give a latent violation, and only such a one has two sides to its margin. */
    for (size_t seed = 0; latent < LATENT_CASES && seed < 1000; seed++) {
        struct toy_shape shape = {
            3, 18, 1700000000 * SECOND, 15, 6, seed % 5 == 4, .landmarks = seed % 4 == 3};
        struct predicate *predicate;
        struct error error;
        struct toy toy;
        int64_t margin_ns = TIME_MAX;

        toy_generate(&toy, &shape, &(struct rng){seed});
        assert_ok(predicate_parse(PREDICATES[seed % COUNT_OF(PREDICATES)], &predicate, &error), &error);

        struct truth truth = brute_force(&toy, predicate, false);

        ARRAY_FOR_EACH (violation, truth.violations)
            if (time_sub(violation->from_ns, violation->to_ns) < margin_ns)
                margin_ns = time_sub(violation->from_ns, violation->to_ns);

        bool is_latent = margin_ns > 0 && margin_ns < TIME_MAX;

        if (is_latent || seed < 2 * COUNT_OF(PREDICATES))
            check_verdict(&toy, predicate, margin_ns > 0 ? margin_ns : 0, truth.violations.count > 0);
        if (is_latent) {
            check_verdict(&toy, predicate, margin_ns - 1, false);
            latent++;
        }
        ARRAY_FREE(truth.violations);
        predicate_free(predicate);
        toy_free(&toy);
    }
    assert_int_equal(latent, LATENT_CASES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_formula_is_satisfiable_from_the_margin_on),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
