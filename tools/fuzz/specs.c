/* --var and --watch, parsed and then compiled for a function of this program. */
#include "support/operands.h"

#include "target/value/compile.h"

struct sample {
    int a : 3, b : 17;
    unsigned char c[3];
    struct sample *d;
    union {
        double e;
        long f;
    };
};

struct pair {
    short a;
    long b;
};

long probed(struct sample *sample, struct pair pair, signed char small, struct sample large);

long probed(struct sample *sample, struct pair pair, signed char small, struct sample large)
{
    return sample->f + pair.a + pair.b + small + large.f;
}

/* Looking a name up reads all the symbols or types, which the target for binaries covers. */
static bool needs_no_lookup(const struct spec *spec)
{
    const struct term *terms[SPEC_TERMS_MAX];

    for (size_t i = spec_terms(spec, terms); i--;) {
        ARRAY_FOR_EACH (step, terms[i]->steps)
            if (step->kind == TERM_CAST && step->name && strcmp(step->name, "void"))
                return false;
        if (terms[i]->root == ROOT_NAME)
            return false;
    }
    return true;
}

static void compile(const struct spec *spec)
{
    static struct planning planning;
    static struct sites sites;
    struct error error;
    struct readout readout;

    if (!sites.all.count) {
        FUZZ_REQUIRE(!process_open_file("/proc/self/exe", &planning.process, &error));
        FUZZ_REQUIRE(!sites_find(&planning, &(struct spec){.function = "probed"}, &sites, &error));
    }
    if (!compile_readout(&planning, spec, sites.all.items, &readout, &error)) {
        for (size_t i = 0; i < readout.fetch_count; i++) {
            fuzz_check_operand(&readout.fetches[i].left);
            fuzz_check_operand(&readout.fetches[i].right);
        }
        for (size_t i = 0; i < FETCH_TERMS_MAX; i++)
            FUZZ_REQUIRE(!(readout.condition.terms[i] >> readout.fetch_count));
    }
    while (planning.warnings.count)
        free(planning.warnings.items[--planning.warnings.count]);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = xstrndup((const char *)data, size);
    struct error error;
    struct spec spec;

    if (!spec_parse_var(text, &spec, &error) && needs_no_lookup(&spec))
        compile(&spec);
    spec_free(&spec);
    spec_parse_watch(text, &spec, &error);
    spec_free(&spec);
    free(text);
    return 0;
}
