/** Mirror puts no login in a message, but a library's message or a misplaced argument might carry one. */
export function withoutLogins(text: string): string {
  return text.replace(/((?:mongodb(?:\+srv)?|rediss?|mysql|mariadb):\/+)\S*@/gi, '$1<login>@');
}
