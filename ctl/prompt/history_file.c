#include "ctl/prompt/history_file.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/memory.h"

enum {
    HISTORY_FILE_MAX_BYTES = HISTORY_FILE_MAX_LINES * (HISTORY_FILE_LINE_MAX_BYTES + 1)
};

char *history_file_locate(const char *program)
{
    const char *state = getenv("XDG_STATE_HOME");
    if (state && state[0] == '/') {
        return memory_format_text("%s/eloquorum/%s_history", state, program);
    }
    const char *home = getenv("HOME");
    if (home && home[0] == '/') {
        return memory_format_text("%s/.local/state/eloquorum/%s_history", home, program);
    }
    return NULL;
}

/* Opens and locks the file. A link to /dev/null turns the history off, so it must be regular. */
static int history_file_open(const char *path, int flags, int lock)
{
    int descriptor = open(path, flags | O_CLOEXEC | O_NONBLOCK, 0600);
    if (descriptor < 0) {
        return -1;
    }
    struct stat status;
    if (fstat(descriptor, &status) != 0 || !S_ISREG(status.st_mode) ||
        flock(descriptor, lock) != 0) {
        close(descriptor);
        return -1;
    }
    return descriptor;
}

/* Appends as much of the end of the file as a history can hold. */
static bool history_file_read_end(int descriptor, struct buffer *text)
{
    off_t end = lseek(descriptor, 0, SEEK_END);
    if (end < 0) {
        return false;
    }
    off_t size = end < HISTORY_FILE_MAX_BYTES ? end : HISTORY_FILE_MAX_BYTES;
    if (pread(descriptor, buffer_reserve(text, (size_t)size), (size_t)size, end - size) != size) {
        return false;
    }
    text->size += (size_t)size;
    return true;
}

void history_file_read(const char *path, struct buffer *text)
{
    int descriptor = history_file_open(path, O_RDONLY, LOCK_SH);
    if (descriptor >= 0) {
        history_file_read_end(descriptor, text);
        close(descriptor);
    }
}

static void history_file_make_directories(const char *path)
{
    char *copy = memory_format_text("%s", path);
    for (char *slash = strchr(copy + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        mkdir(copy, 0700);
        *slash = '/';
    }
    free(copy);
}

/* Returns the offset of the oldest line that is kept. */
static size_t history_file_find_start(const struct buffer *text)
{
    size_t lines = 0;
    for (size_t at = text->size; at > 0; at--) {
        if (text->data[at - 1] == '\n' && lines++ == HISTORY_FILE_MAX_LINES) {
            return at;
        }
    }
    return 0;
}

static bool history_file_rewrite(int descriptor, const char *line, struct buffer *text)
{
    if (fchmod(descriptor, 0600) != 0 || !history_file_read_end(descriptor, text)) {
        return false;
    }
    if (text->size > 0 && text->data[text->size - 1] != '\n') {
        buffer_print(text, "\n");
    }
    buffer_print(text, "%s\n", line);
    buffer_drop_front(text, history_file_find_start(text));
    return pwrite(descriptor, text->data, text->size, 0) == (ssize_t)text->size &&
           ftruncate(descriptor, (off_t)text->size) == 0;
}

void history_file_append(const char *path, const char *line)
{
    if (strlen(line) > HISTORY_FILE_LINE_MAX_BYTES) {
        return;
    }
    history_file_make_directories(path);
    int descriptor = history_file_open(path, O_RDWR | O_CREAT, LOCK_EX);
    if (descriptor >= 0) {
        struct buffer text = {0};
        history_file_rewrite(descriptor, line, &text);
        buffer_free(&text);
        close(descriptor);
    }
}
