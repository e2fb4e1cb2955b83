//! Makes a store for each bucket or web server when a query first names it.

use std::env;
use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::object_store::{DefaultObjectStoreRegistry, ObjectStoreRegistry};
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::http::HttpBuilder;
use object_store::{ClientConfigKey, ObjectStore, RetryConfig};
use url::{Position, Url};

/// The environment variables that say where credentials are. Without one, a client would ask the
/// instance metadata address, which on a laptop only hangs.
const CREDENTIAL_VARIABLES: [&str; 5] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_METADATA_ENDPOINT",
];

/// Client settings, each with the variable that overrides it for S3. The timeout is for a whole
/// download, however large.
const DEFAULTS: [(ClientConfigKey, &str, &str); 2] = [
    (ClientConfigKey::AllowHttp, "true", "AWS_ALLOW_HTTP"),
    (ClientConfigKey::Timeout, "30 days", "AWS_TIMEOUT"),
];

/// A registry that makes the stores for HTTP and S3 on demand.
#[derive(Debug, Default)]
pub(crate) struct RemoteStores(DefaultObjectStoreRegistry);

impl ObjectStoreRegistry for RemoteStores {
    fn register_store(
        &self,
        url: &Url,
        store: Arc<dyn ObjectStore>,
    ) -> Option<Arc<dyn ObjectStore>> {
        self.0.register_store(url, store)
    }

    fn get_store(&self, url: &Url) -> Result<Arc<dyn ObjectStore>> {
        let known = self.0.get_store(url);
        let root = &url[..Position::BeforePath];
        let retry = || RetryConfig {
            max_retries: 3,
            ..RetryConfig::default()
        };
        let store: Arc<dyn ObjectStore> = match url.scheme() {
            _ if known.is_ok() => return known,
            "http" | "https" => {
                let mut server = HttpBuilder::new().with_url(root).with_retry(retry());
                for (key, value, _) in DEFAULTS {
                    server = server.with_config(key, value);
                }
                Arc::new(server.build()?)
            }
            "s3" => {
                let mut bucket = AmazonS3Builder::from_env()
                    .with_url(root)
                    .with_retry(retry());
                for (key, value, variable) in DEFAULTS {
                    if env::var_os(variable).is_none() {
                        bucket = bucket.with_config(AmazonS3ConfigKey::Client(key), value);
                    }
                }
                if CREDENTIAL_VARIABLES
                    .iter()
                    .all(|name| env::var_os(name).is_none())
                {
                    bucket = bucket.with_skip_signature(true);
                }
                Arc::new(bucket.build()?)
            }
            _ => return known,
        };
        self.0.register_store(url, Arc::clone(&store));
        Ok(store)
    }
}
