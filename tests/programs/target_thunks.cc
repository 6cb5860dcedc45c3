// Virtual methods that are reached through thunks, and a coroutine.
#include "target.h"

#include <coroutine>

// NOLINTBEGIN(misc-non-private-member-variables-in-classes): only probes read them
struct First {
    virtual ~First() = default;
    long padding = 1;
};

struct Second {
    virtual ~Second() = default;
    virtual int small(int value) = 0;
    virtual int large(int value) = 0;
};

struct Shared {
    virtual ~Shared() = default;
    virtual void shared(int value) = 0;
    long more_padding = 2;
};

struct Node : First, Second, virtual Shared {
    int small(int value) override;
    int large(int value) override;
    void shared(int value) override;
    int role = -1;
};
// NOLINTEND(misc-non-private-member-variables-in-classes)

int Node::small(int value)
{
    role = value;
    return value + 100;
}

APART int Node::large(int value)
{
    USE(value);
    return value + 200;
}

void Node::shared(int value)
{
    role = value;
}

struct Task {
    struct promise_type {
        static Task get_return_object()
        {
            return {};
        }
        static std::suspend_never initial_suspend()
        {
            return {};
        }
        static std::suspend_never final_suspend() noexcept
        {
            return {};
        }
        static void return_void()
        {
        }
        static void unhandled_exception()
        {
        }
    };
};

struct Parked : std::suspend_always {
    static void await_suspend(std::coroutine_handle<> handle)
    {
        USE(handle.address());
    }
};

APART Task campaign(int term)
{
    co_await Parked{};
    USE(term);
}

// The compiler cannot see which object it is, so every call is a virtual one.
template <typename Base> static Base *as(Node *node)
{
    Base *volatile base = node;

    return base;
}

int main()
{
    Node node;

    await_start();
    campaign(8);
    as<Node>(&node)->small(1);
    as<Second>(&node)->small(2);
    as<Node>(&node)->large(3);
    as<Second>(&node)->large(4);
    as<Node>(&node)->shared(5);
    as<Shared>(&node)->shared(6);
    return node.role != 6;
}
