// What the job and the script that it replaces both do to each order.
export const transform = ({ note: _, ...order }) => ({
  ...order,
  status: order.status.toUpperCase(),
  lines: order.items.length,
});
