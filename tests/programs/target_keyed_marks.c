/* The marks with keys and strings, as C and as C++. With -DPOINTER_KEY it must not compile. */
#include "hlctrace.h"
#include "target.h"

int main(int count, char **arguments)
{
    char name[] = "lock-?";

    await_start();
    HLCTRACE_SET_KEYED(held, 7, 1);
    HLCTRACE_SET_KEYED(held, -count, count + 1);
    for (name[5] = 'a'; name[5] <= 'b'; name[5]++)
        HLCTRACE_SET_NAMED(held, name, 1);
    HLCTRACE_SET_STRING(role, "leader");
#ifdef POINTER_KEY
    HLCTRACE_SET_KEYED(held, name, 1);
#endif
    return !arguments;
}
