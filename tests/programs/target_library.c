/* With -DLIBRARY, a library with versions, an IFUNC and a global; without, the program that uses it. */
#include "target.h"

extern int level;
void set_level(int value);
void chosen(int value);
void versioned(int value);
void versioned_old(int value);

#ifdef LIBRARY
int level = 3;

void set_level(int value)
{
    level = value;
}

static void first_choice(int value)
{
    USE(value + 1);
}

static void second_choice(int value)
{
    USE(value + 2);
}

static volatile int wants_second = 1;

static __attribute__((used)) void (*choose(void))(int)
{
    return wants_second ? second_choice : first_choice;
}

void chosen(int value) __attribute__((ifunc("choose")));

void versioned_new(int value);

void versioned_old(int value)
{
    USE(value + 3);
}

void versioned_new(int value)
{
    USE(value + 4);
}

__asm__(".symver versioned_old, versioned@V1\n.symver versioned_new, versioned@@V2");
#else
__asm__(".symver versioned_old, versioned@V1");

int main(void)
{
    level = -4;
    await_start();
    set_level(-5);
    chosen(6);
    versioned_old(1);
    versioned(2);
    return level != -5;
}
#endif
