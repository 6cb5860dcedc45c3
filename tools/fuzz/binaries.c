/* A whole ELF file: its symbols, DWARF, unwind tables and code, listed and then planned for. */
#include "support/operands.h"

#include "target/listing.h"
#include "target/place/returns.h"
#include "target/place/thunks.h"
#include "target/value/compile.h"
#include "target/x86/placement.h"

#include <unistd.h>

static void plan_spec(struct planning *planning, const char *text)
{
    struct sites sites = {0};
    struct thunks thunks = {0};
    struct error error;
    struct spec spec;

    FUZZ_REQUIRE(!spec_parse_var(text, &spec, &error));
    if (sites_find(planning, &spec, &sites, &error))
        sites.all.count = 0;
    ARRAY_FOR_EACH (site, sites.all) {
        struct returns returns = {0};
        struct readout readout;

        if (compile_readout(planning, &spec, site, &readout, &error))
            continue;
        if (spec.at_return)
            returns_find(planning, site, &returns, &error);
        else
            placement_choose(&site->code, readout.fetches, readout.fetch_count);
        fuzz_check_operand(&readout.fetches->left);
        fuzz_check_operand(&readout.fetches->right);
        ARRAY_FREE(returns.places);
    }
    thunks_find(&planning->process, &sites, &thunks);
    ARRAY_FREE(thunks.all);
    ARRAY_FREE(sites.all);
    spec_free(&spec);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    /* The names are those of the first case in tests/fuzz/binaries. */
    static const char *const specs[] = {"v=p->bits@f",
                                        "v=arg1.b@f",
                                        "v=((struct s*)arg0)->next->items[1]@f",
                                        "v=retval == B@f:return",
                                        "v=g.role@h",
                                        "v=arg0@h",
                                        "v=1@absent"};
    struct fuzz_file file = fuzz_file_new(data, size);
    struct planning planning = {0};
    struct listing listing;
    struct error error;

    listing_make(&(struct listing_request){.path = file.path, .kinds = ~0U}, &listing, &error);
    listing_free(&listing);
    if (!process_open_file(file.path, &planning.process, &error))
        for (size_t i = 0; i < COUNT_OF(specs); i++)
            plan_spec(&planning, specs[i]);
    ARRAY_FOR_EACH (warning, planning.warnings)
        free(*warning);
    ARRAY_FREE(planning.warnings);
    process_close(&planning.process);
    close(file.fd);
    return 0;
}
