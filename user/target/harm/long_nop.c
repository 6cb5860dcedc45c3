#include "target/harm/long_nop.h"

#include "target/harm/habits.h"
#include "target/harm/kernel_traits.h"
#include "target/x86/placement.h"

int long_nop_avoid(struct planning *planning, const struct site *site, uint64_t *address, struct error *error)
{
    static const char *const forks[] = {"fork", "_Fork", "daemon", "forkpty", "clone", NULL};
    struct code function = {.image = site->module->image};

    *address = site->address;
    if (!placement_is_long_nop(function.image, site->address))
        return 0;

    bool known = site_code_around(site->module, site->address, &function);

    if (known)
        *address = placement_past_long_nop(&function, site->address);
    if (*address != site->address || !kernel_traits_find().calls_from_nops)
        return 0;

    /* At a function's entry, nothing is in the red zone yet. */
    bool red_zone = site->usdt.name && (!known || code_may_use_red_zone(&function));

    bool reaches_others = planning->in_every_process && !site->module->is_executable;

    if (!red_zone && !reaches_others && !habits_user(&planning->process, forks))
        return 0;
    error_format(error, "its probe would be on a 5-byte nop, which this kernel turns into a call that %s",
                 red_zone ? "overwrites the function's variables" : "crashes a forked child");
    return planning_risk(planning, "choose another place", error);
}
