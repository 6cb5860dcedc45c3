/* SPDX-License-Identifier: 0BSD */
/* Marks for hlctrace, in C and C++ programs built by gcc or clang. Copy this file into your project.
 *
 *     void set_role(struct node *node, enum role role)
 *     {
 *         HLCTRACE_UPDATES(role, role);             // this function updates `role` from that argument
 *         ...
 *     }
 *     HLCTRACE_ASSIGN(term, node->term, term + 1);  // does the assignment, and marks it
 *     HLCTRACE_SET(holding, 1);                     // from here on, `holding` is 1
 *     HLCTRACE_SET2(leader, 1, term, node->term);   // one event; also SET3 and SET4
 *     HLCTRACE_SET_KEYED(held, lock->id, 1);        // held[7]: one variable for each integer key
 *     HLCTRACE_SET_NAMED(held, lock->name, 1);      // held['orders']: the key is a C string
 *     HLCTRACE_SET_STRING(role, "leader");          // the value is one
 *
 * `hlctrace -p PID` then finds the marks. Each is one nop with its values in registers, and an ELF note that
 * says where. The compiler copies the note with the nop, so inlining and cloning lose nothing. A value is an
 * integer, bool, enum or pointer, and is evaluated once, traced or not.
 *
 * With HLCTRACE_DISABLE defined, and on systems other than x86-64 ELF, the marks only evaluate their values.
 */
#ifndef HLCTRACE_H
#define HLCTRACE_H

/* The type of the notes. Their owner is "hlctrace". The description is a 32-bit distance from itself to the
 * nop, and then strings that end in NUL: "file:line", and a name and an assembler operand for each variable.
 */
#define HLCTRACE_NOTE_VERSION 1

/* The same, with an operand for the key, or an empty string, before each value's. "str " comes before the
 * operand of a C string. */
#define HLCTRACE_KEYED_NOTE_VERSION 2

#define HLCTRACE_UPDATES(variable, argument) HLCTRACE_MARK1_(#variable, argument)

#define HLCTRACE_ASSIGN(variable, lvalue, value) HLCTRACE_MARK1_(#variable, (lvalue) = (value))

#define HLCTRACE_SET(variable, value) HLCTRACE_MARK1_(#variable, value)

#define HLCTRACE_SET2(a, a_value, b, b_value)                                                                \
    HLCTRACE_MARK_(HLCTRACE_NOTE_VERSION, HLCTRACE_LET_(0, a_value) HLCTRACE_LET_(1, b_value),               \
                   HLCTRACE_PAIR_(#a, 0) HLCTRACE_PAIR_(#b, 1), HLCTRACE_IN2_)

#define HLCTRACE_SET3(a, a_value, b, b_value, c, c_value)                                                    \
    HLCTRACE_MARK_(HLCTRACE_NOTE_VERSION,                                                                    \
                   HLCTRACE_LET_(0, a_value) HLCTRACE_LET_(1, b_value) HLCTRACE_LET_(2, c_value),            \
                   HLCTRACE_PAIR_(#a, 0) HLCTRACE_PAIR_(#b, 1) HLCTRACE_PAIR_(#c, 2), HLCTRACE_IN3_)

#define HLCTRACE_SET4(a, a_value, b, b_value, c, c_value, d, d_value)                                        \
    HLCTRACE_MARK_(HLCTRACE_NOTE_VERSION,                                                                    \
                   HLCTRACE_LET_(0, a_value) HLCTRACE_LET_(1, b_value) HLCTRACE_LET_(2, c_value)             \
                       HLCTRACE_LET_(3, d_value),                                                            \
                   HLCTRACE_PAIR_(#a, 0) HLCTRACE_PAIR_(#b, 1) HLCTRACE_PAIR_(#c, 2) HLCTRACE_PAIR_(#d, 3),  \
                   HLCTRACE_IN4_)

#define HLCTRACE_SET_KEYED(variable, key, value)                                                             \
    HLCTRACE_MARK_(HLCTRACE_KEYED_NOTE_VERSION, HLCTRACE_LET_KEY_(0, key) HLCTRACE_LET_(1, value),           \
                   HLCTRACE_TRIPLE_(#variable, "%0", "%1"), HLCTRACE_IN2_)

#define HLCTRACE_SET_NAMED(variable, name, value)                                                            \
    HLCTRACE_MARK_(HLCTRACE_KEYED_NOTE_VERSION, HLCTRACE_LET_STRING_(0, name) HLCTRACE_LET_(1, value),       \
                   HLCTRACE_TRIPLE_(#variable, "str %0", "%1"), HLCTRACE_IN2_)

#define HLCTRACE_SET_STRING(variable, text)                                                                  \
    HLCTRACE_MARK_(HLCTRACE_KEYED_NOTE_VERSION, HLCTRACE_LET_STRING_(0, text),                               \
                   HLCTRACE_TRIPLE_(#variable, "", "str %0"), HLCTRACE_IN1_)

/* Names that end in an underscore are not part of the interface. */

#define HLCTRACE_MARK1_(name, value)                                                                         \
    HLCTRACE_MARK_(HLCTRACE_NOTE_VERSION, HLCTRACE_LET_(0, value), HLCTRACE_PAIR_(name, 0), HLCTRACE_IN1_)

/* The compiler widens each value by its own type, so the note needs no widths or signs. */
#ifdef __cplusplus
#define HLCTRACE_LET_(n, value) const long hlctrace_##n##_ __attribute__((unused)) = hlctrace_widen_(value);
extern "C++" {
template <typename T> __attribute__((always_inline)) inline long hlctrace_widen_(T value)
{
    return static_cast<long>(value);
}
template <typename T> __attribute__((always_inline)) inline long hlctrace_widen_(T *value)
{
    return reinterpret_cast<long>(value);
}
/* Left incomplete, so that a floating-point value does not compile. */
struct hlctrace_records_only_integers;
hlctrace_records_only_integers hlctrace_widen_(float);
hlctrace_records_only_integers hlctrace_widen_(double);
hlctrace_records_only_integers hlctrace_widen_(long double);
template <typename T> __attribute__((always_inline)) inline T hlctrace_key_(T key)
{
    return key;
}
struct hlctrace_a_string_key_needs_SET_NAMED;
template <typename T> hlctrace_a_string_key_needs_SET_NAMED hlctrace_key_(T *key);
}
#define HLCTRACE_LET_KEY_(n, key) HLCTRACE_LET_(n, hlctrace_key_(key))
#else
/* Class 8 is floating point, which the cast would cut short. */
#define HLCTRACE_LET_(n, value)                                                                              \
    const long hlctrace_##n##_ __attribute__((unused)) = (long)(value);                                      \
    typedef char hlctrace_records_only_integers_##n[__builtin_classify_type(value) == 8 ? -1 : 1]            \
        __attribute__((unused));
/* Class 5 is a pointer, which means something else in each process. */
#define HLCTRACE_LET_KEY_(n, key)                                                                            \
    HLCTRACE_LET_(n, key)                                                                                    \
    typedef char hlctrace_a_string_key_needs_SET_NAMED[__builtin_classify_type(key) == 5 ? -1 : 1]           \
        __attribute__((unused));
#endif

#define HLCTRACE_LET_STRING_(n, text)                                                                        \
    const char *const hlctrace_string_ = (text);                                                             \
    HLCTRACE_LET_(n, hlctrace_string_)

#define HLCTRACE_TRIPLE_(name, key, value) ".asciz \"" name "\"\n.asciz \"" key "\"\n.asciz \"" value "\"\n"

#define HLCTRACE_PAIR_(name, n) ".asciz \"" name "\"\n.asciz \"%" #n "\"\n"
#define HLCTRACE_IN1_           "nr"(hlctrace_0_)
#define HLCTRACE_IN2_           HLCTRACE_IN1_, "nr"(hlctrace_1_)
#define HLCTRACE_IN3_           HLCTRACE_IN2_, "nr"(hlctrace_2_)
#define HLCTRACE_IN4_           HLCTRACE_IN3_, "nr"(hlctrace_3_)
#define HLCTRACE_QUOTE_(text)   #text
#define HLCTRACE_TEXT_(macro)   HLCTRACE_QUOTE_(macro)

#ifdef __FILE_NAME__
#define HLCTRACE_PLACE_ __FILE_NAME__ ":" HLCTRACE_TEXT_(__LINE__)
#else
#define HLCTRACE_PLACE_ "line " HLCTRACE_TEXT_(__LINE__)
#endif

/* The note is loaded ("a"), so no way of stripping removes it, and shares the code's section group ("?"), so
 * it goes with a discarded copy of an inline function. The clobber keeps the mark in order with the program's
 * loads and stores. */
/* clang-format off */
/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments are declarations, strings and operands */
#if defined(__x86_64__) && defined(__LP64__) && defined(__ELF__) && !defined(HLCTRACE_DISABLE)
#define HLCTRACE_MARK_(version, declarations, pairs, inputs)                                                 \
    do {                                                                                                     \
        declarations                                                                                         \
        __asm__ __volatile__(".Lhlctrace_nop%=: nop\n"                                                       \
                             ".pushsection .note.hlctrace, \"a?\", @note\n"                                  \
                             ".balign 4\n"                                                                   \
                             ".long 9, .Lhlctrace_end%= - .Lhlctrace_start%=\n"                              \
                             ".long " HLCTRACE_TEXT_(version) "\n"                                           \
                             ".asciz \"hlctrace\"\n"                                                         \
                             ".balign 4\n"                                                                   \
                             ".Lhlctrace_start%=: .long .Lhlctrace_nop%= - .Lhlctrace_start%=\n"             \
                             ".asciz \"" HLCTRACE_PLACE_ "\"\n"                                              \
                             pairs                                                                           \
                             ".Lhlctrace_end%=: .balign 4\n"                                                 \
                             ".popsection"                                                                   \
                             : : inputs : "memory");                                                         \
    } while (0)
#else
#define HLCTRACE_MARK_(version, declarations, pairs, inputs)                                                 \
    do {                                                                                                     \
        declarations                                                                                         \
    } while (0)
#endif
/* NOLINTEND(bugprone-macro-parentheses) */
/* clang-format on */

#endif
