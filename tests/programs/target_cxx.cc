// Overloads, classes, templates, and exceptions that unwind through probed functions.
#include "target.h"

#include <atomic>
#include <stdexcept>
#include <string>

namespace raft
{

enum class Role : signed char {
    Lost = -1,
    Leader = 2
};

// NOLINTBEGIN(misc-non-private-member-variables-in-classes): only probes read them
struct Base {
    virtual ~Base() = default;
    int term = -3;
};

struct Node : Base {
    explicit Node(int first);
    void set(Role next);
    void set_x(int value);
    Role role = Role::Lost;
    std::atomic<int> votes{4};
};
// NOLINTEND(misc-non-private-member-variables-in-classes)

std::atomic<bool> leading{true};

APART Node::Node(int first)
{
    term = first;
}

APART void Node::set(Role next)
{
    role = next;
}

APART void Node::set_x(int value)
{
    votes = value;
}

APART void store(int value)
{
    USE(value);
}

APART void store(const long &value)
{
    USE(value);
}

template <typename T> APART void hold(T value)
{
    USE(value);
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): passing it by value is the case under test
APART std::string named(std::string name, int value)
{
    USE(value);
    return name + "!";
}

APART int checked(int value)
{
    if (value < 0)
        throw std::runtime_error("negative");
    return value;
}

APART int doubled(int value)
{
    return 2 * checked(value);
}

APART int relays(int value)
{
    return checked(value + 1);
}

} // namespace raft

int main()
{
    await_start();

    raft::Node node(-8);
    int caught = 0;

    node.set_x(9);
    node.set(raft::Role::Leader);
    raft::store(-1);
    raft::store(5000000000L);
    raft::hold<short>(-2);
    raft::hold<unsigned>(3);
    raft::named("a", -12);
    for (int value : {5, -5, 6}) {
        for (auto *function : {raft::relays, raft::doubled}) {
            try {
                USE(function(value));
            } catch (const std::runtime_error &) {
                caught++;
            }
        }
    }
    return caught != 2;
}
