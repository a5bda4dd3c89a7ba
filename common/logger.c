#include "common/logger.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <strings.h>
#include <sys/stat.h>
#include <syslog.h>
#include <time.h>
#include <unistd.h>

#include "common/memory.h"
#include "common/system.h"
#include "common/text.h"

enum {
    TARGET_SYSLOG = -1,
    MESSAGE_MAX_BYTES = 2048
};

/* After the time, on the first line of a file that logger_switch has made. */
static const char logger_heading[] = "this is the log of an Eloquorum server\n";

struct logger {
    pthread_mutex_t mutex;
    int descriptor;
    /* Only the thread that redirects uses these two. */
    char *target;
    char *configured; /* the target of logger_redirect */
    atomic_int level;
};

struct logger *logger_create(void)
{
    struct logger *logger = memory_allocate(1, sizeof *logger);
    pthread_mutex_init(&logger->mutex, NULL);
    logger->descriptor = STDERR_FILENO;
    logger->level = LOGGER_NOTICE;
    return logger;
}

static void logger_replace_target(struct logger *logger, int descriptor)
{
    pthread_mutex_lock(&logger->mutex);
    if (logger->descriptor > STDERR_FILENO) {
        close(logger->descriptor);
    }
    logger->descriptor = descriptor;
    pthread_mutex_unlock(&logger->mutex);
}

void logger_destroy(struct logger *logger)
{
    logger_replace_target(logger, STDERR_FILENO);
    pthread_mutex_destroy(&logger->mutex);
    free(logger->target);
    free(logger->configured);
    free(logger);
}

static void logger_print_time(struct buffer *line)
{
    uint64_t now_us = system_read_wall_clock_us();
    struct tm parts;
    gmtime_r(&(time_t){(time_t)(now_us / 1000000)}, &parts);
    char text[32];
    strftime(text, sizeof text, "%Y-%m-%dT%H:%M:%S", &parts);
    buffer_print(line, "%s.%03uZ ", text, (unsigned)(now_us / 1000 % 1000));
}

static void logger_keep_text(char **field, const char *text)
{
    char *copy = memory_format_text("%s", text);
    free(*field);
    *field = copy;
}

static bool logger_report_opening(const char *path, struct error *error)
{
    return error_set(error, "cannot open the log file %s: %s", path, strerror(errno));
}

static bool logger_open_any(struct logger *logger, const char *target, struct error *error)
{
    int descriptor = STDERR_FILENO;
    if (strcasecmp(target, "syslog") == 0) {
        descriptor = TARGET_SYSLOG;
    } else if (strcasecmp(target, "stderr") != 0) {
        descriptor = open(target, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC | O_NONBLOCK, 0600);
        if (descriptor < 0) {
            return logger_report_opening(target, error);
        }
    }
    logger_replace_target(logger, descriptor);
    logger_keep_text(&logger->target, target);
    return true;
}

bool logger_redirect(struct logger *logger, const char *target, struct error *error)
{
    if (!logger_open_any(logger, target, error)) {
        return false;
    }
    logger_keep_text(&logger->configured, target);
    return true;
}

static bool logger_is_same_file(int descriptor, const struct stat *file)
{
    struct stat other;
    return fstat(descriptor, &other) == 0 && other.st_dev == file->st_dev &&
           other.st_ino == file->st_ino;
}

static bool logger_has_heading(int descriptor)
{
    char start[128] = "";
    const char *space =
        pread(descriptor, start, sizeof start - 1, 0) > 0 ? strchr(start, ' ') : NULL;
    return space && strncmp(space + 1, logger_heading, strlen(logger_heading)) == 0;
}

static void logger_write_heading(int descriptor)
{
    struct buffer line = {0};
    logger_print_time(&line);
    dprintf(descriptor, "%s%s", buffer_get_text(&line), logger_heading);
    buffer_free(&line);
}

static bool logger_refuse_file(const char *path, struct error *error)
{
    return error_set(error, "%s exists, and is not a log of this server; name a new file", path);
}

/* With `rotated`, an empty file will do, since that is what a rotation leaves. */
static bool logger_open_own(struct logger *logger, const char *path, bool rotated,
                            struct error *error)
{
    struct stat file;
    bool exists = lstat(path, &file) == 0;
    /* Merely opening a device can rewind a tape. */
    if (exists && (stat(path, &file) != 0 || !S_ISREG(file.st_mode))) {
        return logger_refuse_file(path, error);
    }
    int flags = O_RDWR | O_APPEND | O_CLOEXEC | O_NONBLOCK | (exists ? 0 : O_CREAT | O_EXCL);
    int descriptor = open(path, flags, 0600);
    if (descriptor < 0) {
        return logger_report_opening(path, error);
    }
    /* The name may lead elsewhere by now, so it is the open file that is judged. */
    bool regular = fstat(descriptor, &file) == 0 && S_ISREG(file.st_mode);
    bool fresh = regular && file.st_size == 0 && (!exists || rotated);
    bool own =
        regular && (logger_is_same_file(logger->descriptor, &file) ||
                    logger_is_same_file(STDERR_FILENO, &file) || logger_has_heading(descriptor));
    struct stat configured;
    own = own || (logger->configured && stat(logger->configured, &configured) == 0 &&
                  logger_is_same_file(descriptor, &configured));
    if (!fresh && !own) {
        close(descriptor);
        return logger_refuse_file(path, error);
    }
    if (fresh) {
        logger_write_heading(descriptor);
    }
    logger_replace_target(logger, descriptor);
    logger_keep_text(&logger->target, path);
    return true;
}

static bool logger_open(struct logger *logger, const char *target, bool rotated,
                        struct error *error)
{
    if (strcasecmp(target, "syslog") == 0 || strcasecmp(target, "stderr") == 0 ||
        strcmp(target, "/dev/null") == 0 ||
        (logger->configured && strcmp(target, logger->configured) == 0)) {
        return logger_open_any(logger, target, error);
    }
    return logger_open_own(logger, target, rotated, error);
}

bool logger_switch(struct logger *logger, const char *target, struct error *error)
{
    return logger_open(logger, target, false, error);
}

void logger_reopen(struct logger *logger)
{
    struct error error;
    if (logger->target && !logger_open(logger, logger->target, true, &error)) {
        logger_write(logger, LOGGER_ERROR, "%s", error.text);
    }
}

bool logger_uses_stderr(struct logger *logger)
{
    pthread_mutex_lock(&logger->mutex);
    bool result = logger->descriptor == STDERR_FILENO;
    pthread_mutex_unlock(&logger->mutex);
    return result;
}

bool logger_set_flags(struct logger *logger, const char *flags, struct error *error)
{
    /* The letters name the original server's subsystems; the highest level among them counts. */
    int level = 0;
    const char *pair = flags;
    do {
        if ((pair[0] != '*' && !isalpha((unsigned char)pair[0])) ||
            !isdigit((unsigned char)pair[1])) {
            return error_set(error, "log flags are pairs of * or a letter and a digit, such as *1");
        }
        level = pair[1] - '0' > level ? pair[1] - '0' : level;
        pair += 2;
    } while (*pair != '\0');
    if (logger) {
        logger->level = level;
    }
    return true;
}

void logger_write(struct logger *logger, enum logger_level level, const char *format, ...)
{
    if (!logger || (int)level > logger->level) {
        return;
    }
    char message[MESSAGE_MAX_BYTES];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    struct buffer line = {0};
    logger_print_time(&line);
    size_t time_size = line.size;
    buffer_print(&line, "%s", level == LOGGER_ERROR ? "error: " : "");
    text_append_printable(&line, message);

    pthread_mutex_lock(&logger->mutex);
    if (logger->descriptor == TARGET_SYSLOG) {
        syslog(LOG_DAEMON | (level == LOGGER_ERROR ? LOG_ERR : LOG_INFO), "%s",
               buffer_get_text(&line) + time_size);
    } else {
        dprintf(logger->descriptor, "%s\n", buffer_get_text(&line));
    }
    pthread_mutex_unlock(&logger->mutex);
    buffer_free(&line);
}
