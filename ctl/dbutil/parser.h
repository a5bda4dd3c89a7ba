/*
 * Parses a dbutil script one sentence at a time. A sentence is any statement of the script, whether
 * dbutil carries it out itself or sends it to the server as an access.Statement. The parser opens
 * no file and no connection, and never puts a password into a message.
 */
#ifndef CTL_DBUTIL_PARSER_H
#define CTL_DBUTIL_PARSER_H

#include "access.pb-c.h"
#include "common/base/buffer.h"
#include "ctl/dbutil/tokens.h"

enum sentence_kind {
    SENTENCE_EXIT,      /* EXIT, QUIT, or the end of the text */
    SENTENCE_CONNECT,   /* names the server, the user, or both */
    SENTENCE_DATABASE,  /* names the database for the statements after it */
    SENTENCE_STATEMENT, /* one for the server, about users, groups or properties */
    SENTENCE_CHANGE,    /* a change of structure, which is left unread for changes_read */
    SENTENCE_HELP,      /* its name has the words after HELP, with blanks between them */
    SENTENCE_SHOW_DATABASES,
    SENTENCE_DIALOGS,
};

/* A parsed sentence. Its strings live in the reader's arena. */
struct sentence {
    enum sentence_kind kind;
    char *server;                /* of a CONNECT, or NULL */
    char *name;                  /* of the user or database, or NULL */
    char *password;              /* in plain text, or NULL */
    Access__Statement statement; /* without its database and verifier; its line is always set */
    /*
     * A PRIVILEGES clause takes effect after the statement, on its users or groups. The statement's
     * verb is NONE if there is nothing else to do.
     */
    Access__Verb clause_verb; /* USER_PRIVILEGES or GROUP_PRIVILEGES; NONE without a clause */
    uint32_t granted;         /* the privileges that the clause lists */
    uint32_t revoked;         /* the others of their kind, unless the holder is new */
    bool may_mean_operator;   /* the group that is granted is OPER, without quotes */
    bool may_mean_group;      /* the only privilege that is granted is CHANGEFEED */
};

/*
 * Reads the next sentence. On failure, the reader has the error, the statement's line says where it
 * is, and the next call goes on after the bad sentence.
 */
bool parser_read_sentence(struct tokens *tokens, struct sentence *sentence);
/* Appends the script with line numbers, and without its passwords and comments. */
void parser_echo(const char *text, struct buffer *echo);
/* Returns true if a password may be in the text, even if its statement has a mistake. */
bool parser_may_hold_password(const char *text);
/* Returns true if the text ends between two statements, so that a prompt can run it. */
bool parser_is_complete(const char *text);

#endif
