#include "ctl/query/commands/vocabulary.h"

#include "common/base/assert.h"
#include "common/base/suggestion.h"
#include "ctl/query/commands/add.h"
#include "ctl/query/commands/control.h"
#include "ctl/query/commands/form.h"
#include "ctl/query/commands/opens.h"
#include "ctl/query/commands/outputs.h"
#include "ctl/query/commands/procedures.h"
#include "ctl/query/commands/retrievals.h"
#include "ctl/query/commands/settings.h"
#include "ctl/query/commands/updates.h"

#define TERM_KEYWORDS "AND OR MATCHING IB END"

static bool vocabulary_run_help(struct query *query, struct lexer *lexer);

/* The examples are for the sample database SHOP. */
/* clang-format off */
static const struct command commands[] = {
    {"DATA-BASE", {"B[ASE]", "DATA-B[ASE]"}, opens_run_base, 0, COMMAND_NAMES_NONE,
     "Opens the primary database, and asks for a password and a mode",
     "[DATA-]B[ASE]=[[host][:port]/]name",
     "PASSWORD  password/user logs on. Anything else, such as ; is ignored.\n"
     "MODE      1 reads and writes, 5 only reads, and 3 keeps everybody else out.",
     "BASE=SHOP\n;\n1", ""},
    {"PASSWORD", {"PA[SSWORD]"}, opens_run_password, 0, COMMAND_NAMES_NONE,
     "Opens the primary database again, as another user",
     "PA[SSWORD]=[password/user]",
     "Without a word, it asks for one and does not show it.",
     "PASSWORD=;", ""},
    {"MODE", {"M[ODE]"}, opens_run_mode, 0, COMMAND_NAMES_NONE,
     "Opens the primary database again, in another mode",
     "M[ODE]=n",
     "1, 3 and 4 allow all changes, 2 only REPLACE, and 5 to 8 none.\n"
     "3 keeps everybody else out, and 7 and 8 keep writers out.",
     "MODE=5", ""},
    {"DATA-SETS", {"S[ETS]", "DATA-SETS"}, opens_run_sets, 0, COMMAND_NAMES_SETS,
     "Says which set is meant when an item is in several",
     "[DATA-SET]S=[set,...]", "An empty list clears it.",
     "DATA-SETS=ORDERS", ""},
    {"DEFINE", {"DEF[INE]"}, opens_run_define, 0, COMMAND_NAMES_NONE,
     "Asks for all the main settings",
     "DEF[INE]",
     "It asks for DATA-BASE, PASSWORD, MODE, DATA-SETS, PROC-FILE and OUTPUT.\n"
     "An empty answer keeps a setting.",
     "DEFINE\nSHOP\n;\n5\nORDERS\nshop.procedures\nTERM", ""},
    {"MULTIDB", {"MULTID[B]"}, opens_run_multidb, 0, COMMAND_NAMES_NONE,
     "Opens further databases, up to 10 in all",
     "MULTID[B] [name]",
     "For each it asks for DATA-BASE, PASSWORD, MODE and DATA-SETS, until //.\n"
     "Write base:set or base:item for what is in them.",
     "MULTIDB DEPOT\n;\n5\nPARTS\n//", ""},
    {"DBLIST", {"DBL[IST]"}, opens_run_dblist, 0, COMMAND_NAMES_NONE,
     "Says in which databases to look first for a name",
     "DBL[IST]=[name,...]", NULL, "DBLIST=SHOP", ""},
    {"CLOSE", {"CL[OSE]"}, opens_run_close, 0, COMMAND_NAMES_NONE,
     "Closes a database",
     "CL[OSE] [name]", "Without a name, it closes the primary database.",
     "CLOSE SHOP", ""},
    {"FORM", {"FO[RM]"}, form_run, 0, COMMAND_NAMES_ALL,
     "Describes the sets, items, paths and indexes",
     "FO[RM] [ALL | base:] [SETS | ITEMS | PATHS | INDEXES | set | item]",
     "ALL means every open database.",
     "FORM SETS\nFORM ORDERS", "ALL SETS ITEMS PATHS INDEXES"},
    {"FIND", {"F[IND]"}, retrievals_run_find, ' ', COMMAND_NAMES_ALL,
     "Selects entries of one set, for REPORT, REPLACE, DELETE or SAVE",
     "F[IND] [#LIMIT=n;] term {AND|OR term}\n"
     "F[IND] ALL [#LIMIT=n;] item\n"
     "F[IND] set.#record\n"
     "F[IND] CHAIN master.key,detail.item=value {AND|OR the same}\n"
     "F[IND] procedure",
     "term     [base:][set.]item[(n)], and then one of these:\n"
     "         = value,...   <> value,...   < <= > >= value   IB low,high\n"
     "         [NOT] MATCHING \"pattern\"\n"
     "value    Put it in quotes if it has blanks. \"\" asks for it. AB@ begins with AB.\n"
     "pattern  a letter, u capital, l small letter, d digit, b blank, ? anything,\n"
     "         !x the x itself, x:y a range, {x,y} a choice, [x] optional,\n"
     "         x* none or more, x+ one or more\n"
     "AND binds tighter than OR, and there are no parentheses.",
     "FIND ORDERS.CUSTOMER-NO=7 AND CENTS>=100\nFIND CUSTOMER-NAME MATCHING \"C?*\"",
     "ALL CHAIN " TERM_KEYWORDS},
    {"SUBSET", {"SUB[SET]"}, retrievals_run_subset, ' ', COMMAND_NAMES_ALL,
     "Keeps those of the selected entries that meet a condition",
     "SUB[SET] [#LIMIT=n;] term {AND|OR term}\nSUB[SET] procedure",
     "HELP FIND explains the terms.",
     "FIND ALL ORDER-NO\nSUBSET CENTS IB 100,500", TERM_KEYWORDS},
    {"UNDO", {"UND[O]"}, retrievals_run_undo, 0, COMMAND_NAMES_NONE,
     "Brings back the selection from before the last SUBSET",
     "UND[O]", "It does not undo any change to the data.",
     "FIND ALL ORDER-NO\nSUBSET CENTS>500\nUNDO", ""},
    {"JOIN", {"J[OIN]"}, retrievals_run_join, ' ', COMMAND_NAMES_ALL,
     "Says how sets belong together, for MULTIFIND",
     "J[OIN] set.item [@] TO [@] set.item {,...} [;dummy=set {,...}]\nJ[OIN] procedure",
     "@      keeps the entries on its side that have no partner.\n"
     "dummy  is a second name for a set, with which it can be joined to itself.",
     "JOIN CUSTOMERS.CUSTOMER-NO @ TO ORDERS.CUSTOMER-NO", "TO END"},
    {"MULTIFIND", {"MU[LTIFIND]"}, retrievals_run_multifind, ' ', COMMAND_NAMES_ALL,
     "Selects entries of the joined sets",
     "MU[LTIFIND] [#LIMIT=n;] term {AND|OR term}\nMU[LTIFIND] ALL\nMU[LTIFIND] procedure",
     "HELP FIND explains the terms. item=$MISSING finds entries without a partner.\n"
     "A value that is not in quotes is turned into capitals.",
     "JOIN CUSTOMERS.CUSTOMER-NO @ TO ORDERS.CUSTOMER-NO\nMULTIFIND ORDER-NO=$MISSING",
     "ALL " TERM_KEYWORDS},
    {"LIST", {"L[IST]"}, outputs_run_list, 0, COMMAND_NAMES_ALL,
     "Prints entries of one set in columns, without a FIND",
     "L[IST] {set | item,...} [FOR term {AND|OR term}]",
     "HELP FIND explains the terms.",
     "LIST ORDER-NO,ARTICLE,CENTS FOR CUSTOMER-NO=7", "FOR " TERM_KEYWORDS},
    {"REPORT", {"R[EPORT]"}, outputs_run_report, '\n', COMMAND_NAMES_ALL,
     "Prints the selected entries",
     "R[EPORT] [control;...] ALL[,char]\nR[EPORT] statement;...;END\nR[EPORT] procedure",
     "Hn,what,column[,option...]  line n of the heading; also PAGENO, DATE, TIME\n"
     "D[n],what,column[,option...]  a line for each entry\n"
     "S[n],item[,DES]             sorts; a higher level n is more major\n"
     "Gn,what,column[,option...]  a line before each group of level n\n"
     "Tn,what,column[,option...]  a line after it; TF is at the end\n"
     "Rn,operation,operand        LOAD, ADD, SUBTRACT, MULTIPLY or DIVIDE\n"
     "Tn,Rm                       sets a register to zero after each group\n"
     "En,\"mask\"                   an edit mask, such as \"ZZ,ZZ9.99-\" or \"XX/XX\"\n"
     "what     is \"text\", an item or a register, and ends in the column.\n"
     "option   is SPACE A[n], SPACE B[n], SKIP A, SKIP B, En, EZ, and for a total\n"
     "         ADD, AVERAGE or COUNT.\n"
     "control  is LINES=n, NOPAGE, LP or PAUSE.",
     "FIND ALL ORDER-NO\nREPORT H1,\"SALES\",5,SPACE A;S1,CUSTOMER-NO;E1,\"ZZZ,ZZ9.99\"\n"
     "T1,CUSTOMER-NO,5;T1,CENTS,20,ADD,E1;TF,CENTS,20,ADD,E1,SPACE B;END",
     "ALL END SPACE SKIP ADD AVERAGE COUNT PAGENO DATE TIME NOPAGE PAUSE"},
    {"SAVE", {"SA[VE]"}, outputs_run_save, 0, COMMAND_NAMES_NONE,
     "Copies the selected entries to a new file, as they are stored",
     "SA[VE] file", NULL, "FIND ALL CUSTOMER-NAME\nSAVE customers.bin", ""},
    {"ADD", {"AD[D]"}, add_run, 0, COMMAND_NAMES_SETS,
     "Adds entries to a set, and asks for their items",
     "AD[D] [base:]set",
     "An empty answer leaves an item unset. // ends the command.",
     "ADD CUSTOMERS\n501\nNordlicht GmbH\n//", ""},
    {"REPLACE", {"REPL[ACE]"}, updates_run_replace, 0, COMMAND_NAMES_ALL,
     "Changes items in all the selected entries, or in none",
     "REPL[ACE],item[(n)]=\"value\";...;END",
     "\"\" asks for the value. If someone has changed one of the entries since the\n"
     "FIND, nothing is changed.",
     "FIND CUSTOMERS.CUSTOMER-NO=7\nREPLACE,CUSTOMER-NAME=\"Baltic Rope\";END", "END"},
    {"DELETE", {"DEL[ETE]"}, updates_run_delete, 0, COMMAND_NAMES_NONE,
     "Deletes all the selected entries, or none",
     "DEL[ETE]",
     "At a terminal it asks first. A script may answer YES or NO on its next line.",
     "FIND ORDER-NO=1\nDELETE\nYES", ""},
    {"UPDATE", {"U[PDATE]"}, updates_run_update, '\n', COMMAND_NAMES_ALL,
     "Is the older form of ADD, REPLACE and DELETE",
     "U[PDATE] ADD,set\nU[PDATE] REPLACE,item=\"value\";...;END\nU[PDATE] DELETE\nU[PDATE] procedure",
     NULL, "FIND ORDER-NO=2\nUPDATE REPLACE,CENTS=\"250\";END", "ADD REPLACE DELETE END"},
    {"OUTPUT", {"OUT[PUT]"}, settings_run_output, 0, COMMAND_NAMES_NONE,
     "Sends listings to the terminal, or to a file or printer",
     "OUT[PUT]={TERM | LP}",
     "LP is the file that the variable QSLIST names, or else the printer in LP.",
     "OUTPUT=TERM", "TERM LP"},
    {"FORMAT", {"FORMAT"}, settings_run_format, 0, COMMAND_NAMES_NONE,
     "Makes LIST and REPORT print a table, CSV or JSON",
     "FORMAT={QUERY | TABLE | CSV | JSON}",
     "A report then has a row for each entry, with the items and registers of its\n"
     "details. If it has no details, it has a row for each total.",
     "FORMAT=TABLE\nLIST CUSTOMERS", "QUERY TABLE CSV JSON"},
    {"LANGUAGE", {"LANG[UAGE]"}, settings_run_language, 0, COMMAND_NAMES_NONE,
     "Sets the order of sorted text, and the form of DATE",
     "LANG[UAGE]={name | number}",
     "NATIVE-3000 (0) sorts by bytes. The others, from 1, are AMERICAN, C-FRENCH,\n"
     "DANISH, DUTCH, ENGLISH, FINNISH, FRENCH, GERMAN, ITALIAN, NORWEGIAN,\n"
     "PORTUGUESE, SPANISH and SWEDISH.",
     "LANGUAGE=GERMAN", "NATIVE-3000 AMERICAN ENGLISH FRENCH GERMAN SPANISH SWEDISH"},
    {"ASSIGN", {"AS[SIGN]"}, settings_run_assign, 0, COMMAND_NAMES_NONE,
     "Says whether a command that only reads locks its sets",
     "AS[SIGN] [base:]LOCKOPTION={ON | OFF}",
     "While a set is locked, other programs cannot write to it.",
     "ASSIGN LOCKOPTION=OFF", "LOCKOPTION ON OFF"},
    {"SHOW", {"SH[OW]"}, settings_run_show, 0, COMMAND_NAMES_NONE,
     "Shows settings",
     "SH[OW] {LOCKOPTION | JOIN | DBLIST | LANGUAGE | FORMAT | ALL}", NULL,
     "SHOW ALL", "LOCKOPTION JOIN DBLIST LANGUAGE FORMAT ALL"},
    {"SETLOCKS", {"SET[LOCKS]"}, settings_run_setlocks, 0, COMMAND_NAMES_NONE,
     "Keeps the locks of later commands until RELEASE",
     "SET[LOCKS]", NULL, "SETLOCKS\nFIND ORDER-NO=2\nREPLACE,CENTS=\"250\";END\nRELEASE", ""},
    {"RELEASE", {"REL[EASE]"}, settings_run_release, 0, COMMAND_NAMES_NONE,
     "Releases the locks that SETLOCKS has kept",
     "REL[EASE]", NULL, "RELEASE", ""},
    {"TRANSBEGIN", {"T[RANSBEGIN]"}, settings_run_transbegin, 0, COMMAND_NAMES_NONE,
     "Marks the start of a piece of work in the forward log",
     "T[RANSBEGIN] [base:][\"text\"]", "It is only a mark: the work cannot be rolled back.",
     "TRANSBEGIN \"new prices\"", ""},
    {"TRANSEND", {"TRANSE[ND]"}, settings_run_transend, 0, COMMAND_NAMES_NONE,
     "Marks the end of a piece of work in the forward log",
     "TRANSE[ND] [base:][\"text\"]", NULL, "TRANSBEGIN\nTRANSEND \"done\"", ""},
    {"TRANSMEMO", {"TRANSM[EMO]"}, settings_run_transmemo, 0, COMMAND_NAMES_NONE,
     "Writes a remark to the forward log",
     "TRANSM[EMO] [base:][\"text\"]", NULL, "TRANSMEMO \"checked against the ledger\"", ""},
    {"PROC-FILE", {"PROC[-FILE]"}, procedures_run_file, 0, COMMAND_NAMES_NONE,
     "Names the file that keeps procedures, and creates it if need be",
     "PROC[-FILE]=file", NULL, "PROC-FILE=shop.procedures", ""},
    {"CREATE", {"C[REATE]"}, procedures_run_create, 0, COMMAND_NAMES_NONE,
     "Stores a command as a procedure",
     "C[REATE] name[,file]\nC[REATE] SPACE",
     "The command is a FIND, SUBSET, JOIN, MULTIFIND, REPORT or UPDATE, and finishes\n"
     "with END. Its name has up to 8 characters. SPACE shows the room left.",
     "CREATE LARGE\nFIND CENTS>\"\" END\nFIND LARGE\n500", "SPACE"},
    {"DISPLAY", {"D[ISPLAY]"}, procedures_run_display, 0, COMMAND_NAMES_NONE,
     "Prints a procedure, or the names of all",
     "D[ISPLAY] name[,first[,last]][,file]\nD[ISPLAY] LIST", NULL, "DISPLAY LARGE", "LIST"},
    {"ALTER", {"AL[TER]"}, procedures_run_alter, 0, COMMAND_NAMES_NONE,
     "Changes the lines of a procedure",
     "AL[TER] name",
     "/I,m inserts after line m, /R,m[,n] replaces, /D,m[,n] deletes, and /E saves.\n"
     "The lines keep their numbers until /E.",
     "ALTER LARGE\n/R,1\nFIND CENTS>900 END\n/E", ""},
    {"RENAME", {"REN[AME]"}, procedures_run_rename, 0, COMMAND_NAMES_NONE,
     "Renames a procedure", "REN[AME] old,new", NULL, "RENAME LARGE,DEAR", ""},
    {"DESTROY", {"DES[TROY]"}, procedures_run_destroy, 0, COMMAND_NAMES_NONE,
     "Removes a procedure", "DES[TROY] name", NULL, "DESTROY DEAR", ""},
    {"XEQ", {"X[EQ]"}, control_run_xeq, 0, COMMAND_NAMES_NONE,
     "Runs the commands of a file",
     "X[EQ] file[,NODATA]",
     "With NODATA, questions are answered here, and not by the file's next lines.",
     "XEQ monthly.query", ""},
    {"REDO", {"REDO"}, control_run_redo, 0, COMMAND_NAMES_NONE,
     "Repeats a command, which you can edit first",
     "REDO [number | -count]", NULL, "FORM SETS\nREDO", ""},
    {"LISTREDO", {"LISTREDO"}, control_run_listredo, 0, COMMAND_NAMES_NONE,
     "Lists the last commands, with their numbers", "LISTREDO", NULL, "LISTREDO", ""},
    {"VERSION", {"V[ERSION]"}, control_run_version, 0, COMMAND_NAMES_NONE,
     "Shows the version", "V[ERSION]", NULL, "VERSION", ""},
    {"HELP", {"H[ELP]"}, vocabulary_run_help, 0, COMMAND_NAMES_NONE,
     "Lists the commands, or explains one",
     "H[ELP] [command [FU[NCTION]] [FO[RMAT]] [PA[RAMETERS]] [EX[AMPLE]]]", NULL,
     "HELP FIND", "FUNCTION PARAMETERS EXAMPLE"},
    {"EXIT", {"E[XIT]", "QUIT"}, control_run_exit, 0, COMMAND_NAMES_NONE,
     "Ends query3k", "E[XIT]", NULL, "EXIT", ""},
};
/* clang-format on */

const struct command *vocabulary_get(size_t position)
{
    return position < COUNT_OF(commands) ? &commands[position] : NULL;
}

const struct command *vocabulary_take_command(struct lexer *lexer)
{
    struct lexer_word word;
    if (!lexer_expect_word(lexer, "a command; HELP lists them", &word)) {
        return NULL;
    }
    /* A name may contain #, but no command does, and FIND#LIMIT needs no blank. */
    size_t length = strcspn(word.text, "#");
    word.text[length] = '\0';
    lexer->at = word.place + length;
    /* SET and SETS are DATA-SETS before an equals sign, and otherwise SETLOCKS. */
    bool is_setting = lexer_peek(lexer) == '=';
    struct suggestion suggestion = {.given = word.text};
    const struct command *found = NULL;
    for (const struct command *command = commands; command < commands + COUNT_OF(commands);
         command++) {
        if ((lexer_is_keyword(word.text, command->forms[0]) ||
             (command->forms[1] && lexer_is_keyword(word.text, command->forms[1]))) &&
            (!found || !is_setting)) {
            found = command;
        }
        suggestion_consider(&suggestion, command->name);
    }
    if (!found) {
        lexer_fail(lexer, word.place, "there is no command %s", word.text);
        suggestion_explain(&suggestion, &lexer->fault->error);
    }
    return found;
}

static void vocabulary_print_section(struct listing *listing, const char *title, const char *text)
{
    listing_print(listing, "%s", title);
    for (const char *line = text; *line != '\0';) {
        size_t length = strcspn(line, "\n");
        listing_print(listing, " %.*s", (int)length, line);
        line += length + (line[length] == '\n');
    }
}

static void vocabulary_print_overview(struct listing *listing)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        listing_print(listing, "%-12s%s", commands[i].name, commands[i].function);
    }
    listing_print(listing, "%-12s%s", ":command", "Runs a command of the shell");
    listing_print(listing,
                  "\nHELP FIND explains FIND. & at the end of a line continues a command.");
}

static bool vocabulary_run_help(struct query *query, struct lexer *lexer)
{
    static const char *const forms[] = {"FU[NCTION]", "FO[RMAT]", "PA[RAMETERS]", "EX[AMPLE]"};
    static const char *const titles[] = {"FUNCTION", "FORMAT", "PARAMETERS", "EXAMPLE"};
    if (lexer_peek(lexer) == '\0') {
        vocabulary_print_overview(&query->listing);
        return true;
    }
    const struct command *command = vocabulary_take_command(lexer);
    if (!command) {
        return false;
    }
    lexer_take(lexer, "=");
    bool is_all = lexer_peek(lexer) == '\0';
    bool is_wanted[COUNT_OF(forms)] = {false};
    while (lexer_take(lexer, ",") || lexer_peek(lexer) != '\0') {
        size_t section = 0;
        while (!lexer_take_keyword(lexer, forms[section])) {
            if (++section == COUNT_OF(forms)) {
                return lexer_fail(lexer, lexer->at,
                                  "expected FUNCTION, FORMAT, PARAMETERS or EXAMPLE");
            }
        }
        is_wanted[section] = true;
    }
    const char *texts[] = {command->function, command->format, command->parameters,
                           command->example};
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        if (texts[i] && (is_all || is_wanted[i])) {
            vocabulary_print_section(&query->listing, titles[i], texts[i]);
        }
    }
    return true;
}
