/* Predicates: parsed, bound to three processes, and evaluated on values near the ends of 64 bits, where the
 * quick evaluation, the unbounded one and the interval bounds must agree. */
#include "base/rng.h"
#include "predicate/bounds.h"
#include "predicate/evaluate.h"
#include "support/fuzz.h"

enum {
    PROCESSES = 3,
    CHOICES = 2,
};

static void fill_catalog(struct catalog *catalog)
{
    static const char *const names[PROCESSES] = {"a", "b", "web-1"};
    struct error error;

    FUZZ_REQUIRE(catalog_add_variable(catalog, "v", 1, &error) == 0);
    FUZZ_REQUIRE(catalog_add_variable(catalog, "w", 1, &error) == 1);
    for (uint32_t i = 0; i < PROCESSES; i++) {
        struct process process = {.given_name = names[i], .recorder = ID_NONE, .clocks = EVENT_HAS_T};

        FUZZ_REQUIRE(catalog_add_process(catalog, &process, &error) == (int)i);
        catalog_declare(catalog, i, 0);
        if (i < 2)
            catalog_declare(catalog, i, 1);
    }
}

static void evaluate_every_choice(const struct binding *binding, struct rng rng)
{
    static const int64_t samples[] = {0, 0, 1, 1, -1, 2, INT64_MAX, INT64_MIN};
    size_t width = binding->slot_count;
    int64_t *values = NEW_ARRAY(int64_t, PROCESSES * CHOICES * width);
    struct choices choices[PROCESSES];

    for (size_t i = 0; i < PROCESSES * CHOICES * width; i++)
        values[i] = samples[rng_below(&rng, COUNT_OF(samples))];
    for (size_t i = 0; i < PROCESSES; i++)
        choices[i] = (struct choices){values + i * CHOICES * width, CHOICES};

    enum possibility possibility = bounds_decide(binding, choices);

    for (unsigned picks = 0; picks < 1U << PROCESSES; picks++) {
        const int64_t *rows[PROCESSES];
        struct valuation valuation = {.binding = binding, .rows = rows};

        for (size_t i = 0; i < PROCESSES; i++)
            rows[i] = choices[i].rows + (picks >> i & 1) * width;

        bool truth = evaluate_truth(binding->predicate->root, &valuation);

        FUZZ_REQUIRE(truth == (evaluate_compare_big(binding->predicate->root, &valuation, 0) != 0));
        FUZZ_REQUIRE(possibility != (truth ? NEVER_TRUE : ALWAYS_TRUE));
    }
    free(values);
}

/* What is certain with some processes absent must be true whatever their values are. */
static void evaluate_with_absence(struct binding *binding, struct rng rng)
{
    static const int64_t samples[] = {0, 0, 1, 1, -1, 2, INT64_MAX, INT64_MIN};
    size_t width = binding->slot_count;
    int64_t *values = NEW_ARRAY(int64_t, 2 * width * PROCESSES);
    const int64_t *real[PROCESSES], *known[PROCESSES];
    bool any_absent = false;

    for (size_t i = 0; i < PROCESSES; i++) {
        int64_t *row = values + 2 * i * width;
        bool absent = rng_chance(&rng, 0.3);

        for (size_t slot = 0; slot + 1 < width; slot++)
            row[slot] = samples[rng_below(&rng, COUNT_OF(samples))];
        row[2 * width - 1] = 1;
        real[i] = row;
        known[i] = absent ? row + width : row;
        any_absent |= absent;
    }

    const struct binding *twin = binding_with_absence(binding);
    bool truth = evaluate_truth(binding->root, &(struct valuation){binding, .rows = real});
    bool certain = evaluate_truth(twin->root, &(struct valuation){twin, .rows = known});

    FUZZ_REQUIRE(certain == truth || (truth && any_absent));
    free(values);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = xstrndup(size ? (const char *)data : "", size);
    struct catalog catalog = {0};
    struct error error = {{0}};
    struct predicate *predicate;
    struct binding *binding;

    if (predicate_parse(text, &predicate, &error)) {
        FUZZ_REQUIRE(error.text[0]);
    } else {
        fill_catalog(&catalog);
        if (!binding_from_catalog(predicate, &catalog, &binding, &error)) {
            evaluate_every_choice(binding, (struct rng){hash_bytes(text, strlen(text))});
            evaluate_with_absence(binding, (struct rng){hash_bytes(text, strlen(text))});
            binding_release(binding);
        }
        predicate_free(predicate);
    }
    catalog_free(&catalog);
    free(text);
    return 0;
}
