use std::borrow::Borrow;

use crate::Result;

/// The most rows that the gateway puts in a page.
pub(crate) const PAGE: u32 = 1000;

/// Walks a paged list, holding one page at a time. `fetch` returns a page and where the next starts.
pub(crate) fn walk<Row, Cursor: Borrow<After>, After: ?Sized>(
    mut fetch: impl FnMut(Option<&After>) -> Result<(Vec<Row>, Option<Cursor>)>,
) -> impl Iterator<Item = Result<Row>> {
    let mut rows = Vec::new().into_iter();
    let mut upcoming = Some(None::<Cursor>);
    std::iter::from_fn(move || {
        loop {
            if let Some(row) = rows.next() {
                return Some(Ok(row));
            }
            match fetch(upcoming.take()?.as_ref().map(Borrow::borrow)) {
                Ok((page, next)) => (rows, upcoming) = (page.into_iter(), next.map(Some)),
                Err(error) => return Some(Err(error)),
            }
        }
    })
}

#[cfg(test)]
mod tests {
    use crate::kv;

    #[test]
    fn a_list_of_several_pages_comes_whole_and_in_order() {
        let keys: Vec<String> = (0..2 * super::PAGE + 1).map(|number| format!("{number:05}")).collect();
        keys.iter().for_each(|key| kv::set(key, b"").unwrap());
        assert_eq!(kv::keys("").collect::<crate::Result<Vec<_>>>().unwrap(), keys);
    }
}
