#include "ctl/prompt/keyboard.h"

#include <errno.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/signalfd.h>
#include <unistd.h>

void keyboard_open(struct keyboard *keyboard)
{
    static const int taken[] = {SIGINT, SIGWINCH, SIGTSTP, SIGQUIT, SIGTERM, SIGHUP};
    sigset_t mask;
    sigemptyset(&mask);
    for (size_t i = 0; i < sizeof taken / sizeof *taken; i++) {
        sigaddset(&mask, taken[i]);
    }
    keyboard->signals = signalfd(-1, &mask, SFD_CLOEXEC | SFD_NONBLOCK);
    if (keyboard->signals >= 0) {
        pthread_sigmask(SIG_BLOCK, &mask, &keyboard->old_mask);
    }
}

void keyboard_close(struct keyboard *keyboard)
{
    if (keyboard->signals >= 0) {
        close(keyboard->signals);
        pthread_sigmask(SIG_SETMASK, &keyboard->old_mask, NULL);
    }
}

static enum keyboard_event keyboard_on_signal(struct keyboard *keyboard, int signal)
{
    if (signal == SIGINT) {
        return KEYBOARD_INTERRUPT;
    }
    if (signal == SIGWINCH) {
        return KEYBOARD_RESIZE;
    }
    keyboard->signal = signal;
    return KEYBOARD_SIGNAL;
}

enum keyboard_event keyboard_wait(struct keyboard *keyboard)
{
    for (;;) {
        struct pollfd watched[] = {{.fd = keyboard->signals, .events = POLLIN},
                                   {.fd = STDIN_FILENO, .events = POLLIN}};
        if (poll(watched, 2, -1) < 0 && errno != EINTR) {
            return KEYBOARD_END;
        }
        struct signalfd_siginfo signal;
        if (watched[0].revents != 0 && read(keyboard->signals, &signal, sizeof signal) > 0) {
            return keyboard_on_signal(keyboard, (int)signal.ssi_signo);
        }
        if (watched[1].revents == 0) {
            continue;
        }
        ssize_t count = read(STDIN_FILENO, &keyboard->byte, 1);
        if (count == 1) {
            return KEYBOARD_BYTE;
        }
        if (count == 0 || (errno != EINTR && errno != EAGAIN)) {
            return KEYBOARD_END;
        }
    }
}

void keyboard_pass_signal(const struct keyboard *keyboard)
{
    sigset_t held;
    raise(keyboard->signal);
    pthread_sigmask(SIG_SETMASK, &keyboard->old_mask, &held);
    pthread_sigmask(SIG_SETMASK, &held, NULL);
}

bool keyboard_has_more(void)
{
    int count = 0;
    return ioctl(STDIN_FILENO, FIONREAD, &count) == 0 && count > 0;
}
