/* With -DLIBRARY, a library; without, the program that uses it. Each has its own set_role. */
#include "target.h"

void promote(void);

APART __attribute__((visibility("hidden"))) void set_role(int value);

void set_role(int value)
{
    USE(value);
}

#ifdef LIBRARY
void promote(void)
{
    set_role(2);
}
#else
int main(void)
{
    await_start();
    set_role(1);
    promote();
    return 0;
}
#endif
