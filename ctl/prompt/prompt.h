/*
 * The prompt that interactive utilities share: line editing, history and completion on a terminal.
 * Use it only if prompt_is_available says so. Text goes in and out in the character set of the
 * user's locale, so the program must have called setlocale(LC_CTYPE, ""). In the C locale it is
 * UTF-8. A tab that has more input waiting behind it was pasted, and becomes a blank.
 *
 * 1. The terminal is in its usual mode whenever prompt_read is not running.
 * 2. prompt_read takes SIGINT itself, so the program's own handler does not run meanwhile. Other
 *    threads must have signals blocked, as those of system_start_thread do.
 * 3. Only lines that are passed to prompt_remember reach the history, so secrets stay out of it.
 */
#ifndef CTL_PROMPT_PROMPT_H
#define CTL_PROMPT_PROMPT_H

#include "common/base/buffer.h"

struct prompt;
/* Collects the words that may stand at the cursor. */
struct prompt_offers;

/* Tells the prompt how to complete words. A program embeds this in a struct of its own. */
struct prompt_completer {
    /* Returns true for the characters of which a word consists. */
    bool (*is_word_character)(char letter);
    /*
     * Calls prompt_offer for each word that may follow `before`, which is the line up to the start
     * of the word at the cursor.
     */
    void (*list_words)(const struct prompt_completer *completer, const char *before,
                       struct prompt_offers *offers);
};

enum prompt_result {
    PROMPT_LINE,        /* A line was typed. */
    PROMPT_INTERRUPTED, /* Ctrl-C discarded the line. */
    PROMPT_END          /* Ctrl-D, or the terminal has gone. */
};

/* Returns true if standard input and standard output are both terminals. */
bool prompt_is_available(void);
/*
 * Creates a prompt, and loads the history of `program` from the user's state directory. The
 * completer is borrowed until prompt_destroy.
 */
struct prompt *prompt_create(const char *program, const struct prompt_completer *completer);
/* Frees the prompt, or does nothing for NULL. */
void prompt_destroy(struct prompt *prompt);

/* Shows `text`, and replaces the content of `line` with what is typed, without its line end. */
enum prompt_result prompt_read(struct prompt *prompt, const char *text, struct buffer *line);
/* Reads like prompt_read, but begins with `draft` on the line, ready to be edited. */
enum prompt_result prompt_edit(struct prompt *prompt, const char *text, const char *draft,
                               struct buffer *line);
/* Reads like prompt_read, but shows nothing of what is typed. */
enum prompt_result prompt_read_secret(struct prompt *prompt, const char *text, struct buffer *line);
/* Adds a line to the history, and to its file. */
void prompt_remember(struct prompt *prompt, const char *line);
/* Offers a word, which is copied. The prompt keeps those that begin as typed, in any letter case.
 */
void prompt_offer(struct prompt_offers *offers, const char *word);
/* Offers a word like prompt_offer, but puts it into the line between double quotes. */
void prompt_offer_quoted(struct prompt_offers *offers, const char *word);

#endif
