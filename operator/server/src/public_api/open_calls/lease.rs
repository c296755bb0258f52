//! A call's hold on the right by which it began.

use std::future::pending;

use futures::{Stream, StreamExt, stream};
use tokio::sync::{mpsc, watch};

use crate::error::{Error, Result};

/// The right is checked for as long as one of these lives.
#[derive(Clone)]
pub struct Lease(pub(super) watch::Receiver<Option<Error>>);

impl Lease {
    async fn lost(mut self) -> Error {
        let loss = self.0.wait_for(Option::is_some).await.ok().and_then(|loss| loss.clone());
        match loss {
            Some(error) => error,
            None => pending().await,
        }
    }

    /// Drops `work` if the right is lost first.
    pub async fn during<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        tokio::select! {
            biased;
            error = self.clone().lost() => Err(error),
            outcome = work => outcome,
        }
    }

    /// Drops `items` when the right is lost, and ends with the reason. They are read by a task of their own, since a
    /// caller who has stopped reading would otherwise keep them alive.
    pub fn stream<T: Send + 'static>(
        self,
        items: impl Stream<Item = Result<T>> + Send + 'static,
    ) -> stream::BoxStream<'static, Result<T>> {
        let (sender, mut receiver) = mpsc::channel(1);
        let mut items = items.boxed();
        tokio::spawn(async move {
            let forward = async {
                while let Some(item) = items.next().await
                    && sender.send(item).await.is_ok()
                {}
                Ok(())
            };
            let outcome = tokio::select! {
                outcome = self.during(forward) => outcome,
                () = sender.closed() => Ok(()),
            };
            drop(items);
            if let Err(error) = outcome {
                let _ = sender.send(Err(error)).await;
            }
        });
        stream::poll_fn(move |context| receiver.poll_recv(context)).boxed()
    }
}

#[cfg(test)]
mod tests {
    use tokio::sync::oneshot;

    use super::*;

    /// Returns an endless stream, and what tells that it has been dropped.
    fn endless() -> (impl Stream<Item = Result<()>>, oneshot::Receiver<()>) {
        let (alive, dropped) = oneshot::channel();
        (stream::repeat(Ok(())).inspect(move |_| assert!(!alive.is_closed())), dropped)
    }

    #[tokio::test]
    async fn a_stream_that_nobody_reads_is_dropped_with_the_right_and_ends_with_the_reason() {
        let (verdict, lease) = watch::channel(None);
        let (items, dropped) = endless();
        let mut leased = Lease(lease).stream(items);
        assert!(leased.next().await.unwrap().is_ok());

        verdict.send_replace(Some(Error::forbidden("gone")));

        assert!(dropped.await.is_err());
        assert_eq!(leased.collect::<Vec<_>>().await.pop().unwrap().unwrap_err().message, "gone");
    }

    #[tokio::test]
    async fn a_stream_is_dropped_with_its_reader() {
        let (_verdict, lease) = watch::channel(None);
        let (items, dropped) = endless();
        drop(Lease(lease).stream(items.take(1).chain(stream::pending())));
        assert!(dropped.await.is_err());
    }
}
