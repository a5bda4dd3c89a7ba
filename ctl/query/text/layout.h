/*
 * The prompts, messages and columns that old scripts see. They follow published descriptions of
 * QUERY, and have not been compared with a running one, so they all stand here to be corrected.
 * Messages of our own are in lower case, and stand where they arise.
 */
#ifndef CTL_QUERY_TEXT_LAYOUT_H
#define CTL_QUERY_TEXT_LAYOUT_H

#define LAYOUT_BANNER                                                                              \
    "%s Eloquence QUERY3K  %s\n"                                                                   \
    "This is Eloquorum's own implementation of the QUERY language.\n"                              \
    "It is not affiliated with HP or Marxmeier Software AG. HELP lists the commands."

#define LAYOUT_HEADING_TIME "%a, %b %e, %Y, %l:%M %p" /* for strftime */
#define LAYOUT_TIME "%H:%M:%S"

/* Prompts */
#define LAYOUT_PROMPT ">"
#define LAYOUT_MORE ">>"
#define LAYOUT_SETTING_PROMPT "%s = >>"
#define LAYOUT_SETTING "%s = %s"
#define LAYOUT_ADD_PROMPT "%-16s=>>"
#define LAYOUT_ASK_VALUE "WHAT IS THE VALUE OF - %s"
#define LAYOUT_ASK_DELETE "DELETE ALL RETRIEVED ENTRIES (YES OR NO)?"
#define LAYOUT_ASK_CONTINUE "%llu ENTRIES HAVE QUALIFIED, DO YOU WANT TO CONTINUE SEARCHING?"
#define LAYOUT_ASK_SET "WHICH SET DO YOU WISH TO USE?"
#define LAYOUT_PAUSE "PRESS RETURN FOR THE NEXT PAGE"

/* Messages */
#define LAYOUT_MEMBER_OF "%s IS A MEMBER OF THESE SETS:"
#define LAYOUT_SET_USED "%s USED"
#define LAYOUT_SERIAL "USING SERIAL READ"
#define LAYOUT_QUALIFIED "%llu  ENTRIES QUALIFIED"
#define LAYOUT_COMPOUND_QUALIFIED "%llu COMPOUND ENTRIES QUALIFIED"
#define LAYOUT_NOT_FOUND "RECORD HAS NOT YET BEEN FOUND"
#define LAYOUT_BAD_PASSWORD "BAD PASSWORD"
#define LAYOUT_ILLEGAL_ACCESS "ILLEGAL ACCESS"
#define LAYOUT_JOIN_INCOMPLETE                                                                     \
    "LOGICAL CONNECTIONS ARE INCOMPLETE, COMPOUND DATA SET CANNOT BE GENERATED"
#define LAYOUT_LOCKS_HELD "WARNING:LOCKS ARE BEING HELD"
#define LAYOUT_SETLOCKS_AGAIN "SETLOCKS COMMAND ALREADY IN EFFECT"
#define LAYOUT_NO_TRANSACTION "NO TRANSACTIONS IN PROGRESS"
#define LAYOUT_TRANSACTION_AGAIN                                                                   \
    "A TRANSACTION IS IN PROGRESS\nTRANSEND MUST BE CALLED BEFORE ANOTHER TRANSBEGIN"
#define LAYOUT_FILE_CREATED "FILE DOES NOT EXIST, BEING CREATED"
#define LAYOUT_REDO_LINE "%5llu) %s"

/* Procedures */
#define LAYOUT_PROCEDURE "PROCEDURE: %s"
#define LAYOUT_PROCEDURE_LINE "%03zu  %s"
#define LAYOUT_PROCEDURE_SPACE "RECORDS = %zu"

/* FORM */
#define LAYOUT_FORM_HEADING "DATA BASE: %-26s  %s\n\nDATA BASE LANGUAGE ATTRIBUTE: %s"
#define LAYOUT_FORM_INDEXED "DATA BASE HAS %u INDEXED SETS WITH WILDCARD CHARACTER= \"%c\""
#define LAYOUT_FORM_NO_WILDCARD "WARNING! DATA BASE BTREEMODE1 IS OFF. WILDCARD DISABLED."
#define LAYOUT_FORM_SET "\nSET NAME:\n   %s,%s%s\n\n      ITEMS:"
#define LAYOUT_FORM_FIELD "         %-22s%-13s%s"
#define LAYOUT_FORM_CAPACITY "\nCAPACITY: %-16uENTRIES: %u"
#define LAYOUT_FORM_KEY "<<KEY ITEM>>"
#define LAYOUT_FORM_KEY_INDEX "<<KEY,INDEX ITEM>>"
#define LAYOUT_FORM_SEARCH "<<SEARCH ITEM>>"
#define LAYOUT_FORM_SEARCH_INDEX "<<SEARCH,INDEX ITEM>>"
#define LAYOUT_FORM_SORT "<<SORT ITEM>>"
#define LAYOUT_FORM_ITEMS "\nITEMS:"
#define LAYOUT_FORM_ITEM_NAME "\nITEM NAME:"
#define LAYOUT_FORM_ITEM "   %-22s%s"
#define LAYOUT_FORM_MEMBER_OF "\n      IS A MEMBER OF THESE SETS:"
#define LAYOUT_FORM_MEMBER "         %s"
#define LAYOUT_FORM_SETS                                                                           \
    "\n                            ITEM   CURRENT   ENTRY     ENTRY   BLOCKING\n"                  \
    "SETS:                 TYPE  COUNT  CAPACITY  COUNT     LENGTH  FACTOR\n"
#define LAYOUT_FORM_SETS_ROW "   %-20s%-5c%-7u%-9u %-9u %-8u1"
#define LAYOUT_FORM_MASTER_PATHS                                                                   \
    "\nPATH IDENTIFYING INFORMATION\n\n                     ASSOCIATED\n"                          \
    "MASTER SET NAME      DETAIL SET NAME      SEARCH ITEM NAME     SORT ITEM NAME"
#define LAYOUT_FORM_MASTER_PATH "%-21s%-21s%-21s%s"
#define LAYOUT_FORM_DETAIL_PATHS                                                                   \
    "\n                                                               ASSOCIATED\n"                \
    "DETAIL SET NAME      SEARCH ITEM NAME     SORT ITEM NAME       MASTER SET NAME"
#define LAYOUT_FORM_DETAIL_PATH "%-20s%c%-21s%-21s%s"
#define LAYOUT_FORM_INDEXES "\nSET NAME             INDEX NAME           ITEMS\n"
#define LAYOUT_FORM_INDEX "%-21s%-21s%s"

/* REPORT ALL. The value follows its name, and each set of a compound entry has a title. */
#define LAYOUT_ALL_NAME "%-16s="
#define LAYOUT_ALL_SET "%s:%s"

enum {
    LAYOUT_SCRIPT_COLUMNS = 72, /* of a line that has a line number after them */
    LAYOUT_TERMINAL_COLUMNS = 80,
    LAYOUT_PRINTER_COLUMNS = 132,
    LAYOUT_PAGE_LINES = 60,
    LAYOUT_LIST_GAP = 2, /* blanks between the columns of LIST */

    /* The columns of numbers that have no edit mask */
    LAYOUT_SHORT_COLUMNS = 6,
    LAYOUT_LONG_COLUMNS = 11,
    LAYOUT_NUMBER_COLUMNS_MAX = 20,
    LAYOUT_SINGLE_COLUMNS = 12,
    LAYOUT_DOUBLE_COLUMNS = 22,
    LAYOUT_SINGLE_DIGITS = 6,
    LAYOUT_DOUBLE_DIGITS = 16
};

#endif
