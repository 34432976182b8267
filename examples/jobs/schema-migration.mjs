export const migrations = {
  '1-2': ({ name, ...user }) => {
    const [firstName, ...rest] = name.split(' ');
    return { ...user, firstName, lastName: rest.join(' ') };
  },
  '2-3': ({ email, ...user }) => ({ ...user, emails: email ? [email] : [] }),
  '3-2': ({ emails, ...user }) => ({ ...user, email: emails[0] }),
};
