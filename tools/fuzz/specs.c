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
static bool needs_no_lookup(const struct term *term)
{
    ARRAY_FOR_EACH (step, term->steps)
        if (step->kind == TERM_CAST && step->name && strcmp(step->name, "void"))
            return false;
    return term->root != ROOT_NAME;
}

static void compile(const struct spec *spec)
{
    static struct planning planning;
    static struct sites sites;
    struct error error;
    struct fetch fetch;

    if (!sites.all.count) {
        FUZZ_REQUIRE(!process_open_file("/proc/self/exe", &planning.process, &error));
        FUZZ_REQUIRE(!sites_find(&planning, &(struct spec){.function = "probed"}, &sites, &error));
    }
    if (!compile_fetch(&planning, spec, sites.all.items, &fetch, &error)) {
        fuzz_check_operand(&fetch.left);
        fuzz_check_operand(&fetch.right);
    }
    while (planning.warnings.count)
        free(planning.warnings.items[--planning.warnings.count]);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = xstrndup((const char *)data, size);
    struct error error;
    struct spec spec;

    if (!spec_parse_var(text, &spec, &error) && needs_no_lookup(&spec.left) && needs_no_lookup(&spec.right))
        compile(&spec);
    spec_free(&spec);
    spec_parse_watch(text, &spec, &error);
    spec_free(&spec);
    free(text);
    return 0;
}
