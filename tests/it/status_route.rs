//! `Client::status` returns at once, and no old token outruns the service.

use lro::{Client, Result, Status, Token};
use tokio::time::sleep;

use crate::fake::*;

fn token_for(client: &Client, url: &str) -> Result<Token> {
    client.attach_url::<()>(url)?.token()
}

#[tokio::test(start_paused = true)]
async fn a_token_that_is_replayed_after_the_end_polls_once_in_each_minimum_interval() -> Result<()>
{
    let fake = Fake::monitor([done(1)]);
    let client = fake.client();
    let (token, mut endings) = (token_for(&client, "/ops/1")?, 0);
    for _ in 0..100 {
        endings += u32::from(client.status::<()>(&token).await?.status() == Status::Succeeded);
        sleep(secs(0.01)).await;
    }
    assert_eq!((endings, fake.times()), (4, vec![0, 250, 500, 750]));
    Ok(())
}
